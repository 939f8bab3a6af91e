import { EnmusterError } from '../base/errors.ts';
import { isObject } from '../config/document.ts';

type Test = (value: unknown) => boolean;

const isText: Test = (value) => typeof value === 'string';
const isFlag: Test = (value) => typeof value === 'boolean';
const listOf = (test: Test) => (value: unknown) => Array.isArray(value) && value.every(test);
const named = (names: string, test: Test) => names.split(' ').map((name) => [name, test] as const);

/** A field means the same in every call, so one table checks them all. */
const FIELDS = new Map<string, Test>([
  ...named('project target folder path id to kind planId commit url branch source key', isText),
  ...named('on live dryRun force checksum ifOld', isFlag),
  ...named('action settings', isInput),
  ['orders', listOf(isInput)],
  ['leaveOut', listOf(isText)],
  ['answer', (value) => isFlag(value) || isText(value) || listOf(isText)(value)],
]);

function isInput(value: unknown): boolean {
  return isObject(value) && Object.entries(value).every(([name, field]) => FIELDS.get(name)?.(field));
}

/** The body of a call. A field that is unknown or of the wrong type is refused, never passed on to an operation. */
export function parseInput(body: string): unknown {
  try {
    const input: unknown = JSON.parse(body);
    if (isInput(input)) return input;
  } catch {}
  throw badRequest();
}

export function badRequest(): EnmusterError {
  return new EnmusterError('usage', 'The page sent a request that Enmuster does not understand.', {
    hint: 'Reload the page.',
  });
}
