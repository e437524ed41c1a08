// The three plots. They share a time axis and a cursor, which the pointer or the arrow keys move.

import {html, show, svg} from './dom.js';
import {clock, count, number, percent, span, unknown} from './format.js';
import {hits, mean, memory} from './rates.js';

/** @import {History, Rates, Sample} from './rates.js' */

/**
 * @typedef {{label: string, ink: string, value: (rates: Rates) => number, filled?: boolean}} Series
 * @typedef {{id: string, title: string, unit: string, figure: (rates: Rates) => string, series: Series[]}} Plot
 */

/** @type {Plot[]} */
const plots = [
  {
    id: 'hits', title: 'Hits', unit: 'of requests', figure: (r) => percent(r.requests > 0 ? hits(r) / r.requests : undefined),
    series: [{label: 'requests', ink: 'quiet', value: (r) => r.requests}, {label: 'hits', ink: 'accent', value: hits, filled: true}],
  },
  {
    id: 'stale', title: 'Stale answers', unit: 'a second', figure: (r) => number(r.stale),
    series: [{label: 'stale', ink: 'second', value: (r) => r.stale, filled: true}, {label: 'errors', ink: 'bad', value: (r) => r.errors}],
  },
  {
    id: 'load', title: 'Origin load', unit: 'fetches a second', figure: (r) => number(r.fetches),
    series: [{label: 'fetches', ink: 'accent', value: (r) => r.fetches, filled: true}, {label: 'failed', ink: 'bad', value: (r) => r.fetchErrors}],
  },
];

/** ceiling returns a round number, at least n, whose half is round too. @param {number} n */
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(n));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= n) ?? 10);
}

/** runs splits the samples at their gaps. @param {Sample[]} samples */
function runs(samples) {
  /** @type {Sample[][]} */
  const all = [];
  samples.forEach((sample, i) => (sample.from === samples[i - 1]?.to ? all[all.length - 1].push(sample) : all.push([sample])));
  return all;
}

/** Plots draws into a container. */
export class Plots {
  /** @type {Sample[]} */
  #samples = [];
  /** @type {Sample[]} */
  #recent = [];
  /** @type {Sample | undefined} */
  #cursor;
  #now = 0;
  #views;

  /** @param {Element} container */
  constructor(container) {
    this.#views = plots.map((plot) => {
      const picture = svg('svg', {'aria-hidden': 'true'});
      const canvas = html('div', {class: 'canvas', tabindex: 0, role: 'img', 'aria-label': `${plot.title} over time. The arrow keys move through it.`}, picture);
      const figure = html('p', 'figure'), legend = html('p', 'legend');
      container.append(html('section', {id: plot.id, class: 'panel plot'}, html('h2', {}, plot.title), figure, canvas, legend));
      canvas.addEventListener('pointermove', (event) => this.#point(picture, event.clientX));
      canvas.addEventListener('keydown', (event) => this.#step(event));
      for (const leaving of ['pointerleave', 'blur']) canvas.addEventListener(leaving, () => this.#select(undefined));
      return {plot, picture, figure, legend};
    });
    new ResizeObserver(() => this.#draw()).observe(container);
  }

  /** @param {History} history @param {number} now */
  update({samples, recent}, now) {
    this.#samples = samples.filter((sample) => sample.from > now - memory);
    this.#recent = recent;
    this.#now = now;
    this.#select(this.#samples.find((sample) => sample === this.#cursor));
  }

  /** @param {Sample | undefined} sample */
  #select(sample) {
    this.#cursor = sample;
    this.#draw();
  }

  /** @param {SVGElement} picture @param {number} clientX */
  #point(picture, clientX) {
    const {x} = this.#frame(picture), at = clientX - picture.getBoundingClientRect().left;
    this.#select(this.#samples.find((sample) => x(sample.from) <= at && at <= x(sample.to)));
  }

  /** @param {KeyboardEvent} event */
  #step(event) {
    const samples = this.#samples, at = this.#cursor ? samples.indexOf(this.#cursor) : samples.length;
    const to = {ArrowLeft: Math.max(0, at - 1), ArrowRight: at + 1, Home: 0, End: samples.length, Escape: samples.length}[event.key];
    if (to === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    this.#select(samples[to]);
  }

  /** The axis grows with the history, so that a page just opened is not nearly empty. @param {SVGElement} picture */
  #frame(picture) {
    const {width, height} = picture.getBoundingClientRect(), em = parseFloat(getComputedStyle(picture).fontSize);
    const age = this.#now - (this.#samples[0]?.to ?? this.#now);
    const length = [60_000, 120_000, 240_000, 360_000].find((length) => length >= age) ?? memory;
    const left = 2.5 * em;
    /** @param {number} time */
    const x = (time) => Math.max(left, width - ((this.#now - time) / length) * (width - left));
    return {left, right: width, top: 0.5 * em, bottom: height - 1.4 * em, em, length, x};
  }

  #draw() {
    const cursor = this.#cursor, shown = cursor ? [cursor] : this.#recent, rates = mean(shown.map((sample) => sample.total));
    const missing = new Set(shown.flatMap((sample) => sample.missing)).size;
    for (const {plot, picture, figure, legend} of this.#views) {
      show(figure, html('b', {}, rates ? plot.figure(rates) : unknown), html('span', 'quiet', plot.unit, cursor && ` at ${clock(cursor.to)}`));
      show(legend,
        ...plot.series.map(({label, ink, value}) => html('span', `swatch ink-${ink}`, `${label} `, html('b', {}, rates ? `${number(value(rates))}/s` : unknown))),
        missing > 0 && html('span', 'warn', `without ${count(missing, 'member')}`));
      if (picture.clientWidth > 0) show(picture, ...this.#marks(plot, picture));
    }
  }

  /** @param {Plot} plot @param {SVGElement} picture */
  #marks({series}, picture) {
    const {left, right, top, bottom, em, length, x} = this.#frame(picture), samples = this.#samples;
    const most = ceiling(Math.max(1, ...samples.flatMap((sample) => series.map(({value}) => value(sample.total)))));
    /** @param {number} value */
    const y = (value) => bottom - (value / most) * (bottom - top);
    /** @type {SVGElement[]} */
    const marks = [];
    for (const value of [0, most / 2, most]) {
      marks.push(svg('path', {class: 'rule', d: `M${left} ${Math.round(y(value)) + 0.5}H${right}`}),
        svg('text', {x: left - em / 2, y: y(value) + 0.3 * em, 'text-anchor': 'end'}, number(value)));
    }
    for (const [ago, anchor] of /** @type {const} */ ([[length, 'start'], [length / 2, 'middle'], [0, 'end']])) {
      marks.push(svg('text', {x: x(this.#now - ago), y: bottom + 1.25 * em, 'text-anchor': anchor}, ago ? `${span(ago / 1000)} ago` : 'now'));
    }
    for (const run of runs(samples.filter((sample) => sample.missing.length > 0))) {
      marks.push(svg('path', {class: 'partial', d: `M${x(run[0].from)} ${top}H${x(run[run.length - 1].to)}V${bottom}H${x(run[0].from)}Z`}));
    }
    for (const {ink, value, filled} of series) {
      // A red line along the axis would be an alarm about nothing.
      const drawn = samples.filter((_, i) => ink !== 'bad' || samples.slice(Math.max(0, i - 1), i + 2).some((near) => value(near.total) > 0));
      for (const run of runs(drawn)) {
        const start = x(run[0].from);
        const d = `M${start} ${y(value(run[0].total))}` + run.map((sample) => `L${x(sample.to)} ${y(value(sample.total))}`).join('');
        if (filled) marks.push(svg('path', {class: `area ink-${ink}`, d: `${d}V${bottom}H${start}Z`}));
        marks.push(svg('path', {class: `line ink-${ink}`, d}));
      }
    }
    if (this.#cursor) marks.push(svg('path', {class: 'cursor', d: `M${x(this.#cursor.to)} ${top}V${bottom}`}));
    return marks;
  }
}
