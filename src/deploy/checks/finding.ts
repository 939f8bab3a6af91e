import { asEnmusterError } from '../../base/errors.ts';
import type { Check } from '../results.ts';

export type Finding = Omit<Check, 'name'>;

export const ok = (message: string): Finding => ({ status: 'ok', message });
export const warning = (message: string, cure: string): Finding => ({ status: 'warning', message, cure });
export const failure = (message: string, cure?: string): Finding => ({ status: 'failed', message, cure });
export const skipped = (message: string, cure?: string): Finding => ({ status: 'skipped', message, cure });

export function failed(thrown: unknown): Finding {
  const error = asEnmusterError(thrown);
  if (error.kind === 'interrupted') throw error;
  return failure([error.message, error.details.reply].filter(Boolean).join(' '), error.details.hint);
}
