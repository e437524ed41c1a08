// The page asks its node for the status every two seconds, and shows what comes of that.

import * as api from './api.js';
import {showCluster} from './cluster.js';
import {find, html, show} from './dom.js';
import {clock, count, span} from './format.js';
import {startForms} from './forms.js';
import {concerns} from './health.js';
import {Plots} from './plots.js';
import {History, live, mean} from './rates.js';

/** @import {Invalidation, Status} from './api.js' */
/** @import {Tone} from './health.js' */

const interval = 2000;

const main = find('main', HTMLElement), source = find('#source', HTMLElement), forget = find('#forget', HTMLButtonElement);
const unlock = find('#unlock', HTMLFormElement), tokenField = find('#unlock input', HTMLInputElement);
const history = new History(), plots = new Plots(find('#plots', HTMLElement));

/** @type {{node: string, time: number} | undefined} */
let lastAnswer;
let timer = 0, polls = 0;

/** poll takes the place of one that is due or under way. */
async function poll() {
  clearTimeout(timer);
  const mine = ++polls;
  try {
    const status = await api.status();
    if (mine !== polls) return;
    showStatus(status, Date.now());
  } catch (error) {
    if (mine !== polls) return;
    history.interrupt();
    if (error instanceof api.Failure && error.status === 403) return askForToken();
    showSilence(error instanceof Error ? error.message : String(error));
  }
  timer = setTimeout(poll, interval);
}

/** @param {Tone} tone @param {string} text */
function summarise(tone, text) {
  show(find('#summary', HTMLElement), html('span', `dot ${tone}`, text));
  document.title = tone === 'good' ? 'coldframe' : `${text} – coldframe`;
}

/** @param {Status} status @param {number} now */
function showStatus(status, now) {
  main.hidden = false;
  unlock.hidden = true;
  forget.hidden = !api.hasToken();
  main.classList.remove('unanswered');

  history.add(status, now);
  const all = concerns(status, mean(history.recent.map((sample) => sample.total)));
  const members = count(status.members.filter(live).length, 'member');
  if (all.length === 0) summarise('good', `${members}, all well`);
  else summarise(all[0].tone, all[0].what + (all.length > 1 ? `, and ${all.length - 1} more` : ''));
  show(source, `Seen from ${status.node} at ${clock(now)}`);
  show(find('#concerns', HTMLElement), ...all.map(({tone, what, detail}) => html('li', {}, html('b', `dot ${tone}`, what), `: ${detail}`)));

  showCluster(status, history.recent);
  plots.update(history, now);
  show(find('#invalidations', HTMLElement), ...status.invalidations.map(invalidation),
    status.invalidations.length === 0 && html('li', 'quiet', 'This node has applied none.'));
  lastAnswer = {node: status.node, time: now};
}

/** @param {Invalidation} entry */
const invalidation = ({id, kind, what, soft, age_seconds}) => html('li', {title: id},
  html('span', 'quiet', soft ? `soft ${kind}` : kind), html('code', {}, what || 'every copy'), html('span', 'quiet', `${span(age_seconds)} ago`));

/** @param {string} cause */
function showSilence(cause) {
  main.classList.add('unanswered');
  summarise('bad', `${lastAnswer?.node ?? 'The node'} does not answer: ${cause}`);
  show(source, lastAnswer && `What is shown is ${span(Math.max(0, Date.now() - lastAnswer.time) / 1000)} old. `, 'Still trying.');
  plots.update(history, Date.now());
}

function askForToken() {
  show(find('#refusal', HTMLElement), api.hasToken() && 'The node has refused that token. One with no --admin-token-file answers only on loopback.');
  api.setToken('');
  main.hidden = forget.hidden = true;
  unlock.hidden = false;
  find('#plaintext', HTMLElement).hidden = isSecureContext;
  summarise('quiet', 'Locked');
  show(source);
  tokenField.focus();
}

unlock.addEventListener('submit', (event) => {
  event.preventDefault();
  api.setToken(tokenField.value.trim());
  unlock.reset();
  poll();
});
forget.addEventListener('click', () => {
  api.setToken('');
  location.reload(); // which also forgets what the token has shown
});
// A hidden tab's timers are slowed to one a minute.
document.addEventListener('visibilitychange', () => document.hidden || main.hidden || poll());

startForms(poll);
poll();
