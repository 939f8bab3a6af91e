import type { Config } from '../config/config.ts';
import { configOf } from '../config/config.ts';
import type { JsonObject } from '../config/document.ts';
import { escapeVariables } from '../config/variables.ts';

/** Another tool's set-up in our terms. Its text is literal: `${` means nothing special. */
export interface Translation {
  readonly tool: 'git-ftp' | 'creep';
  /** Where relative paths start. */
  readonly folder: string;
  readonly shared: JsonObject;
  readonly targets: ReadonlyMap<string, JsonObject>;
  /** What has no counterpart, a sentence each. */
  readonly leftOver: readonly string[];
}

/** Regular expressions are the one kind of text in which variables are not read. */
export function literally<T>(value: T): T {
  return JSON.parse(
    JSON.stringify(value, (key, each) =>
      typeof each === 'string' && key !== 'pattern' ? escapeVariables(each) : each,
    ),
  );
}

export function configFrom(
  { shared, targets, folder }: Omit<Translation, 'tool' | 'leftOver'>,
  origin: string,
): Config {
  const values = literally({ '*': shared, ...Object.fromEntries(targets) });
  return configOf({ values, locate: () => origin }, folder);
}
