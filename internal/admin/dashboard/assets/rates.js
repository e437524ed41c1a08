// Rates, from the counters in successive answers. Each member is compared with
// itself, on its own clock, so one that restarts or returns makes no spike.

/** @import {Member, Report, Status} from './api.js' */

/**
 * @typedef {'requests' | 'stale' | 'errors' | 'shieldRequests' | 'forwarded' | 'fetches' | 'fetchErrors'} Counter
 * @typedef {Record<Counter, number>} Rates each per second
 * @typedef {object} Sample
 * @property {number} from when the interval began, as from Date.now
 * @property {number} to
 * @property {Rates} total
 * @property {Map<string, Rates>} members
 * @property {string[]} missing the live members that the total lacks
 */

/** How far back samples are kept, in milliseconds. */
export const memory = 10 * 60_000;
/** Answers further apart, as when a tab has slept, make a gap and not an average. */
const longestInterval = 15_000;
/** Answers closer together, as after a purge, would make noise. */
const shortestInterval = 1000;
/** Figures are means over so long, which keeps them still enough to read. */
const smoothing = 10_000;

/** @param {Member} member */
export const live = (member) => member.state !== 'left' && member.state !== 'failed';

/** @param {Report} report @returns {Record<Counter, number>} */
const counters = ({edge, shield, origin_fetches, origin_errors}) => ({
  requests: edge?.requests ?? 0,
  stale: edge?.stale ?? 0,
  errors: edge?.errors ?? 0,
  shieldRequests: shield?.requests ?? 0,
  forwarded: shield ? shield.misses + shield.passes : 0,
  fetches: origin_fetches,
  fetchErrors: origin_errors,
});

/** @param {(counter: Counter) => number} value @returns {Rates} */
const each = (value) => ({
  requests: value('requests'), stale: value('stale'), errors: value('errors'), shieldRequests: value('shieldRequests'),
  forwarded: value('forwarded'), fetches: value('fetches'), fetchErrors: value('fetchErrors'),
});

/** @param {Rates[]} all */
const sum = (all) => each((counter) => all.reduce((total, rates) => total + rates[counter], 0));

/** @param {Report} before @param {Report} after @returns {Rates | undefined} nothing if it has restarted between them */
function between(before, after) {
  const seconds = after.uptime_seconds - before.uptime_seconds;
  const [a, b] = [counters(before), counters(after)];
  const rates = each((counter) => (b[counter] - a[counter]) / seconds);
  return seconds > 0 && Object.values(rates).every((rate) => rate >= 0) ? rates : undefined;
}

/** hits are the answers that no origin was asked for, as in the hit_ratio of /v1/status. @param {Rates} rates */
export const hits = (rates) => Math.max(0, rates.requests - rates.errors - rates.forwarded);

/** @param {(Rates | undefined)[]} all those that are not known do not count */
export function mean(all) {
  const known = all.filter((rates) => rates !== undefined), total = sum(known);
  return known.length > 0 ? each((counter) => total[counter] / known.length) : undefined;
}

/** History is the samples of the last minutes, oldest first. */
export class History {
  /** @type {Sample[]} */
  samples = [];
  /** @type {{time: number, reports: Map<string, Report | null>} | undefined} */
  #last;

  /** @param {Status} status @param {number} time */
  add(status, time) {
    const last = this.#last;
    if (last && Math.abs(time - last.time) < shortestInterval) return;
    this.#last = {time, reports: new Map(status.members.map((member) => [member.name, member.report]))};
    // The second test is for a clock that has been set back.
    this.samples = this.samples.filter((sample) => sample.from > time - memory && sample.to < time);
    if (!last || time <= last.time || time - last.time > longestInterval) return;

    /** @type {Map<string, Rates>} */
    const members = new Map();
    const missing = [];
    for (const {name, report} of status.members.filter(live)) {
      const before = last.reports.get(name);
      const rates = before && report && between(before, report);
      if (rates) members.set(name, rates);
      else missing.push(name);
    }
    if (members.size > 0) this.samples.push({from: last.time, to: time, total: sum([...members.values()]), members, missing});
  }

  /** recent is the samples that stand for the present: none, if the last poll gave none. */
  get recent() {
    const time = this.samples.at(-1)?.to;
    return time !== undefined && time === this.#last?.time ? this.samples.filter((sample) => sample.to > time - smoothing) : [];
  }

  /** interrupt leaves a gap up to the next answer. */
  interrupt() {
    this.#last = undefined;
  }
}
