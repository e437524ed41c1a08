// Figures, in words.

/** What stands for a figure that is not known. It is never shown as 0. */
export const unknown = '–';

const compact = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3});

/** @param {number | undefined} n */
export function number(n) {
  if (n === undefined) return unknown;
  if (n > 0 && n < 0.05) return '<0.1';
  return compact.format(n < 10 ? Math.round(n * 10) / 10 : Math.round(n));
}

/** @param {number | undefined} share */
export const percent = (share) => (share === undefined ? unknown : `${(share * 100).toFixed(1)}%`);

/** @param {number} n @param {string} one @param {string} [many] */
export const count = (n, one, many = one + 's') => `${n.toLocaleString('en')} ${n === 1 ? one : many}`;

/** @param {number} n */
export function bytes(n) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(n, 1)) / 10));
  const value = n / 1024 ** power;
  return `${Number(value.toFixed(value < 10 ? 1 : 0))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** @param {number} seconds */
export function span(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} d`;
}

/** @param {number} time as from Date.now */
export const clock = (time) => new Date(time).toLocaleTimeString('en-GB');

/** @param {string[]} all */
export const names = (all) => (all.length > 6 ? `${all.slice(0, 5).join(', ')} and ${all.length - 5} more` : all.join(', '));
