import type { JSONPath } from 'jsonc-parser';
import type { Context } from '../base/context.ts';
import { EnmusterError, type ErrorKind } from '../base/errors.ts';
import type { Document } from './document.ts';

/** Thrown while a whole file is checked, for a value that can only be judged once its target is in use. */
export const NOT_IN_USE = Symbol('not in use');

/** Where a value was written, and what is needed to make sense of it. */
export class SettingLocation {
  constructor(
    private readonly locate: Document['locate'],
    /** Where relative paths start. */
    readonly folder: string,
    /** Absent while a whole file is checked. */
    private readonly context?: Pick<Context, 'env' | 'conceal'>,
    private readonly path: JSONPath = [],
  ) {}

  at(key: string | number): SettingLocation {
    return new SettingLocation(this.locate, this.folder, this.context, [...this.path, key]);
  }

  /** For what depends on this machine. */
  inUse(): Pick<Context, 'env' | 'conceal'> {
    if (!this.context) throw NOT_IN_USE;
    return this.context;
  }

  fail(problem: string, hint?: string, kind: ErrorKind = 'config'): never {
    const [target, ...keys] = this.path;
    const setting = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`)).join('');
    const subject = setting
      ? `"${setting.replace(/^\./, '')}" of "${target}": `
      : target === undefined
        ? ''
        : `"${target}": `;
    throw new EnmusterError(kind, `${this.locate(this.path)}: ${subject}${problem}`, { hint });
  }
}
