import { childOf } from '../../base/paths.ts';
import { groupFor, groupGivenBy } from '../../plan/groups.ts';
import { sha256 } from '../../remote/envelope.ts';
import type { Arrival } from '../planning/delivery.ts';
import type { Locked } from '../transaction/session.ts';

/**
 * Where to stage each file, so that it has the group that its setgid folder gives. A folder that is made in there and
 * then moved goes on giving that group. Unlike a change of group, this works over FTP, and for a login outside the group.
 */
export async function stagingFolders(
  { transport }: Locked,
  stage: string,
  arrivals: readonly Arrival[],
): Promise<(arrival: Arrival) => string> {
  const wanted = ({ occupant, within }: Arrival) => groupFor(occupant.stat, within?.stat);
  const givers = new Map<string, string>();
  for (const arrival of arrivals) {
    const group = wanted(arrival);
    if (group && arrival.within && groupGivenBy(arrival.within.stat) === group) givers.set(group, arrival.within.path);
  }
  if (givers.size === 0) return () => stage;

  const nameFor = (group: string) => `group-${sha256(group).slice(0, 12)}`;
  const [own, ...kept] = await transport.stat(
    [stage, ...[...givers.keys()].map((group) => `${stage}/${nameFor(group)}`)],
    true,
  );
  const folders = new Map<string | undefined, string>();
  for (const [index, [group, giver]] of [...givers].entries()) {
    if (groupGivenBy(own) === group) continue;
    const [from, to] = [childOf(giver, `.enmuster-${nameFor(group)}`), `${stage}/${nameFor(group)}`];
    const move = [[{ op: 'mkdir', path: stage }], [{ op: 'mkdir', path: from }], [{ op: 'rename', from, to }]] as const;
    const [failure] = kept[index] ? [] : await transport.apply(move);
    if (failure) await transport.apply([[{ op: 'rmdir', path: from }]]);
    else folders.set(group, to);
  }
  return (arrival) => folders.get(wanted(arrival)) ?? stage;
}
