import type { Context } from '../../base/context.ts';
import { asEnmusterError, EnmusterError } from '../../base/errors.ts';
import type { Target } from '../../model/target.ts';
import type { Site } from '../../remote/site.ts';
import type { Source } from '../../source/source.ts';
import type { Transport } from '../../transport/transport.ts';
import type { DeployEvent } from '../events.ts';
import type { FormerDeployer } from '../options.ts';

/** One operation's connection to one target. */
export interface Session {
  readonly target: Target;
  readonly context: Context;
  readonly formerDeployer?: FormerDeployer;
  /** The target's root, with retries; read-only in a dry run. */
  readonly root: Transport;
  /** The same, but site paths are those of the live version, wherever the layout keeps that. */
  readonly transport: Transport;
  readonly site: Site;
  readonly dryRun: boolean;
  readonly source?: Source;
  emit(event: DeployEvent): void;
}

export interface SourceSession extends Session {
  readonly source: Source;
}

/** Only this can write state or switch files. `lock` makes one. */
export type Locked<S extends Session = Session> = S & { readonly locked: true };

export function naming(target: Target, error: unknown): EnmusterError {
  const known = asEnmusterError(error);
  return known.details.target ? known : known.with({ target: target.name });
}

export function nothingDeployed(what: string): EnmusterError {
  return new EnmusterError('state', `Nothing has been deployed to this target yet, so there is ${what}.`, {
    hint: 'Run `git enmuster push`, or `git enmuster catchup` if the site is on the host already.',
  });
}
