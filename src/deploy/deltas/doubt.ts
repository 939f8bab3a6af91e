import { EnmusterError } from '../../base/errors.ts';

/** For `catch`. Whatever went wrong, the whole file is sent, and that reports the fault if it is a real one. */
export function inDoubt(error: unknown): undefined {
  if (!(error instanceof EnmusterError) || error.kind === 'interrupted') throw error;
}
