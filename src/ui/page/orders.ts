import { useEffect, useMemo, useState } from 'preact/hooks';
import type { DeployOrder, Plan, ProjectView, TargetView } from '../protocol.ts';
import { useKept } from './memory.ts';
import { call } from './server.ts';

/** A target as the Deploy button sees it. */
export interface Candidate {
  readonly target: TargetView;
  /** The plan on show. Absent until it is known. */
  readonly plan?: Plan;
  readonly unticked: ReadonlySet<string>;
  /** Of the ticked changes. */
  readonly files: number;
  readonly bytes: number;
  /** Switched on, or armed. */
  readonly on: boolean;
  /** Absent while there is nothing that could be agreed to. */
  readonly order?: DeployOrder;
  readonly hasWork: boolean;
}

export interface Orders {
  readonly candidates: readonly Candidate[];
  arm(target: TargetView, armed: boolean): void;
  disarm(): void;
  untick(target: string, paths: readonly string[]): void;
}

/** The plans on show, and what the person has made of them. Arming holds for one plan, in this page alone. */
export function useOrders({ id, targets }: ProjectView): Orders {
  const [plans, setPlans] = useState<ReadonlyMap<string, Plan>>(new Map());
  const [armed, setArmed] = useState<ReadonlyMap<string, string | undefined>>(new Map());
  const [unticked, setUnticked] = useKept<[string, readonly string[]][]>(`unticked ${id}`, []);

  const versions = JSON.stringify(targets.map(({ name, site, loading }) => [name, site?.planId, loading]));
  useEffect(() => {
    const waiting = new AbortController();
    for (const { name, site } of targets) {
      if (!site || plans.get(name)?.planId === site.planId) continue;
      call('plan', { project: id, target: name }, waiting.signal).then(
        (plan) => setPlans((known) => new Map(known).set(name, plan)),
        // The plan has gone meanwhile, and the state that says why is on its way.
        () => {},
      );
    }
    return () => waiting.abort();
  }, [versions]);

  const tallies = useMemo(
    () => new Map(Array.from(plans, ([name, plan]) => [name, tally(plan, new Map(unticked).get(name))])),
    [plans, unticked],
  );

  const candidates = targets.map((target): Candidate => {
    const { name, site, live, builds, problem } = target;
    const plan = site && plans.get(name);
    const counted = (plan && tallies.get(name)) ?? tally(undefined);
    const isArmed = armed.has(name) && armed.get(name) === site?.planId;
    const isCurrent = plan && plan.planId === site.planId && !target.outdated;
    // A source that `before` has yet to build has no plan. The deploy shows it, once there is one.
    const isUnbuilt = builds && problem?.kind === 'local-file';
    const order = {
      target: name,
      live: isArmed,
      planId: plan?.planId,
      commit: plan?.commit,
      leaveOut: counted.leaveOut,
    };
    const isOwed = site && (site.interrupted || site.pendingSteps || site.pendingUpgrades.length > 0);
    return {
      ...counted,
      target,
      plan,
      on: live ? isArmed : target.on,
      order: isCurrent || isUnbuilt ? order : undefined,
      hasWork: plan?.changes.length ? counted.files > 0 : Boolean(builds || isOwed || (site && !site.upToDate)),
    };
  });

  return {
    candidates,
    arm: ({ name, site }, on) =>
      setArmed(on ? new Map(armed).set(name, site?.planId) : new Map([...armed].filter(([other]) => other !== name))),
    disarm: () => setArmed(new Map()),
    untick: (name, paths) => setUnticked([...new Map(unticked).set(name, paths)]),
  };
}

function tally(plan: Plan | undefined, paths: readonly string[] = []) {
  const wanted = new Set(paths);
  const changes = plan?.changes ?? [];
  const left = changes.filter(({ path }) => wanted.has(path));
  const ticked = changes.filter(({ path }) => !wanted.has(path));
  return {
    unticked: new Set(left.map(({ path }) => path)),
    // A move is a new file and a deletion, which stay behind together.
    leaveOut: left.flatMap(({ path, from }) => (from === undefined ? [path] : [path, from])),
    files: ticked.length,
    bytes: ticked.reduce((sum, { bytes }) => sum + bytes, 0),
  };
}
