import { isWithin, parentOf } from '../../base/paths.ts';
import { upgradesOwed } from '../../plan/owed.ts';
import type { CheckedPush } from '../planning/delivery.ts';
import { isServerConfig } from '../receiver/cut-off.ts';
import type { Guard } from './guard.ts';
import { refusal } from './guard.ts';

/** With no login, a setting that the web server refuses takes the only way in with it. */
export const receiverLockOut: Guard<CheckedPush> = {
  judge({ plan, target, host }) {
    const script = host.capabilities.ownPaths?.find((path) => path.endsWith('.php'));
    if (!target.connection.scheme.startsWith('http') || script === undefined) return undefined;
    const paths = plan.summary
      .filter(({ action, path }) => action !== 'delete' && isServerConfig(path) && isWithin(script, parentOf(path)))
      .map(({ path }) => path);
    if (paths.length === 0) return undefined;
    return {
      type: 'warning',
      message: `${paths.join(' and ')} can shut out the receiver, and ${target.name} has no other way in. If that happens, mend the file in the host's file manager, then push with --force.`,
    };
  },
};

/** Scripts need the receiver. A push goes ahead without it only if it may be the one that brings it back. */
export const scriptsWithoutReceiver: Guard<CheckedPush> = {
  judge({ plan, target, host }) {
    const { remoteAfter, maintenance } = target.steps;
    const needsScripts = remoteAfter.length > 0 || maintenance || upgradesOwed(plan.state).length > 0;
    if (!needsScripts || host.capabilities.receiverDown !== 'alone') return undefined;
    if (plan.summary.some(({ path }) => isServerConfig(path))) return undefined;
    return refusal('config', "This push has scripts to run on the host, and the receiver can't be reached.", {
      hint: `Nothing was changed. Run \`git enmuster doctor ${target.name}\` for the cause, or use ssh:// with a shell.`,
    });
  },
};
