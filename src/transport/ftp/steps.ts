import { inBackground, together } from '../../base/concurrency.ts';
import { EnmusterError } from '../../base/errors.ts';
import { isWithin, parentOf } from '../../base/paths.ts';
import { applyInPhases, subjectOf } from '../phases.ts';
import type { Step, StepFailure } from '../transport.ts';
import { chgrpCommand, chmodCommand, setTimeCommands } from './attributes.ts';
import type { Client } from './client.ts';
import { BackupCopies } from './copies.ts';
import { readFolders } from './folders.ts';
import { lookUp } from './lookup.ts';
import { alteredName, type Probes, scratchName } from './probes.ts';
import { fitsAbsence, refusal } from './refusals.ts';
import type { Move, Renamer, Replace } from './renames.ts';
import { isDone, type Reply } from './replies.ts';

type StepOf<Op extends Step['op']> = Extract<Step, { op: Op }>;

const only = <Op extends Step['op']>(steps: readonly Step[], ...ops: Op[]) =>
  steps.filter((step): step is StepOf<Op> => ops.includes(step.op as Op));

/** One call of `Transport.apply`. A phase is one burst; what would need a round trip before it is asked ahead. */
export class Switch {
  /** The replies to CWD for backup folders, as this call last saw them. */
  private readonly folders = new Map<string, Reply>();
  private foresight: Promise<unknown> = Promise.resolve();
  private readonly copies: BackupCopies;
  /** Those of this phase and the later ones. */
  private replacementsAhead: Replace[] = [];

  constructor(
    private readonly client: Client,
    private readonly renamer: Renamer,
    private readonly probes: Probes,
  ) {
    this.copies = new BackupCopies(client, renamer);
  }

  async apply(phases: readonly (readonly Step[])[]): Promise<StepFailure[]> {
    const usable = phases.map((steps) => steps.filter((step) => !this.unusable(step)));
    const moves = usable.map((steps) => only(steps, 'rename', 'replace'));
    const largest = moves.reduce((most, next) => (next.length > most.length ? next : most), []);
    const [firstRemoval] = only(usable.flat(), 'rmdir');
    this.foresight = inBackground(this.enter(moves.flat().flatMap(doubtfulFolderOf)));
    const ahead = Promise.allSettled([
      this.foresight,
      largest.length > 1 && this.renamer.rehearse(largest),
      firstRemoval && this.probes.removesSafely(parentOf(firstRemoval.path)),
    ]);
    try {
      const failures = await applyInPhases(phases, (steps) => {
        this.replacementsAhead = only(usable.slice(phases.indexOf(steps)).flat(), 'replace');
        return this.runPhase(steps);
      });
      await this.copies.dropUnused();
      return failures;
    } finally {
      await ahead;
    }
  }

  private async runPhase(all: readonly Step[]): Promise<StepFailure[]> {
    const failures: StepFailure[] = [];
    const steps: Step[] = [];
    for (const step of all) {
      const named = step.op === 'mkdir' || step.op === 'rename' || step.op === 'replace' ? subjectOf(step) : '';
      const error = this.unusable(step) ?? ((await this.probes.altersName(named)) ? alteredName(named) : undefined);
      if (error) failures.push({ step, error });
      else steps.push(step);
    }
    const results = await together([
      this.makeFolders(only(steps, 'mkdir')),
      this.move(only(steps, 'rename', 'replace')),
      this.remove(only(steps, 'remove'), 'DELE'),
      this.removeFolders(only(steps, 'rmdir')),
      this.changeAttributes(only(steps, 'chmod', 'chgrp', 'touch')),
    ]);
    return failures.concat(results.flat());
  }

  private unusable(step: Step): EnmusterError | undefined {
    const path = subjectOf(step);
    const paths = 'path' in step ? [path] : [step.from, path, 'backup' in step ? step.backup : ''];
    const lacking = ['symlink', 'removeTree', 'copy', 'write'].includes(step.op) ? `FTP has no ${step.op}` : undefined;
    const problem = lacking ?? this.client.cannotSend(paths.join('/'));
    return problem ? new EnmusterError('upload', `Could not ${step.op} ${path}: ${problem}.`, { path }) : undefined;
  }

  /** CWD tells a folder that was there, or a link to one, from a failure. */
  private async makeFolders(all: readonly StepOf<'mkdir'>[]): Promise<StepFailure[]> {
    const failures = await this.lackingParents(all);
    const steps = all.filter((step) => !failures.some((failure) => failure.step === step));
    const replies = await this.client.ask(
      steps.map(({ path }) => ['MKD', 'CWD'].map((verb) => `${verb} ${this.client.at(path)}`)),
    );
    for (const [index, step] of steps.entries()) {
      const [made, entered] = replies[index] as [Reply, Reply];
      this.folders.set(step.path, entered);
      if (isDone(made) || isDone(entered) || (await this.makeStarredFolder(step.path))) continue;
      failures.push({ step, error: refusal('upload', 'make the folder', step.path, made) });
    }
    return failures;
  }

  /** ftp-srv's MKD makes parents, and so would bring back the private folder for a push that has lost the lock. */
  private async lackingParents(steps: readonly StepOf<'mkdir'>[]): Promise<StepFailure[]> {
    const { product } = this.client.server;
    if (product && product !== 'ftp-srv') return [];
    const parents = [...new Set(steps.map(({ path }) => parentOf(this.client.at(path)) || '/'))];
    const replies = (await this.client.ask(parents.map((parent) => [`CWD ${parent}`]))).flat();
    const entered = new Map(parents.map((parent, index) => [parent, replies[index] as Reply]));
    return steps.flatMap((step) => {
      const parent = parentOf(this.client.at(step.path)) || '/';
      const reply = entered.get(parent) as Reply;
      return fitsAbsence(reply, parent)
        ? [{ step, error: refusal('upload', 'make the folder', step.path, reply) }]
        : [];
    });
  }

  /** ProFTPD's MKD takes no path with a `*`, though its other commands do. */
  private async makeStarredFolder(path: string): Promise<boolean> {
    const { server, pool, home } = this.client;
    const whole = this.client.at(path);
    if (server.product !== 'proftpd' || !whole.includes('*')) return false;
    return pool.use({}, async (control) => {
      if (!isDone(await control.send(`CWD ${parentOf(whole)}`))) return false;
      const name = scratchName();
      const [, , renamed] = await control.sendAll([
        `MKD ${name}`,
        `RNFR ${name}`,
        `RNTO ${whole}`,
        `RMD ${name}`,
        `CWD ${home}`,
      ]);
      return isDone(renamed);
    });
  }

  /** A replace's two renames go together, so if the first failed for want of a folder the old file would be lost. */
  private async move(steps: readonly Move[]): Promise<StepFailure[]> {
    const doubtful = steps.flatMap(doubtfulFolderOf);
    if (doubtful.length > 0) await this.foresight;
    await this.enter(doubtful);
    const failures: StepFailure[] = [];
    const safe = steps.filter((step) => {
      const entry = doubtfulFolderOf(step).map((folder) => this.folders.get(folder))[0];
      if (entry && !isDone(entry)) failures.push({ step, error: refusal('upload', 'back up', step.to, entry) });
      return !entry || isDone(entry);
    });
    const rest = await this.replaceOverCopies(safe);
    const errors = await this.renamer.run(rest);
    return failures.concat(rest.flatMap((step, index) => (errors[index] ? [{ step, error: errors[index] }] : [])));
  }

  /** Returns the steps that are left. All copies are made before the first is used, to keep the switch short. */
  private async replaceOverCopies(moves: readonly Move[]): Promise<readonly Move[]> {
    const { client, copies } = this;
    const isLive = ({ op, to }: Move) => op === 'replace' && !isWithin(to, client.server.target.stateDir);
    if (!moves.some(isLive) || (await this.renamer.canBurst(moves))) return moves;
    await copies.make(this.replacementsAhead);
    const done = new Set<Move>(await copies.replace(only(moves, 'replace')));
    return moves.filter((move) => !done.has(move));
  }

  private async enter(folders: readonly string[]): Promise<void> {
    const unknown = [...new Set(folders)].filter((folder) => !isDone(this.folders.get(folder)));
    const replies = await this.client.ask(unknown.map((folder) => [`CWD ${this.client.at(folder)}`]));
    for (const [index, folder] of unknown.entries()) {
      if (!isDone(this.folders.get(folder))) this.folders.set(folder, replies[index]?.[0] as Reply);
    }
  }

  private async remove(steps: readonly StepOf<'remove' | 'rmdir'>[], verb: 'DELE' | 'RMD'): Promise<StepFailure[]> {
    const replies = (await this.client.ask(steps.map(({ path }) => [`${verb} ${this.client.at(path)}`]))).flat();
    const refused = steps
      .map((step, index) => ({ step, reply: replies[index] as Reply }))
      .filter(({ reply }) => !isDone(reply));
    const left = await lookUp(
      this.client,
      refused.map(({ step }) => step.path),
    );
    return refused.flatMap(({ step, reply }, index) =>
      left[index] ? [{ step, error: refusal('upload', 'remove', step.path, reply) }] : [],
    );
  }

  /** Some servers' RMD removes a folder with all that is in it. */
  private async removeFolders(steps: readonly StepOf<'rmdir'>[]): Promise<StepFailure[]> {
    const paths = steps.map(({ path }) => path);
    const [found, listings] = await together([lookUp(this.client, paths), readFolders(this.client, paths)]);
    const failures: StepFailure[] = [];
    const empty: StepOf<'rmdir'>[] = [];
    for (const [index, step] of steps.entries()) {
      const [there, listing] = [found[index], listings[index]];
      const keep = (why: string) =>
        new EnmusterError('upload', `Left ${step.path} in place: ${why}.`, { path: step.path });
      if (!there) continue;
      let error: EnmusterError | undefined;
      if (there instanceof EnmusterError) error = there;
      else if (there.kind !== 'folder') error = keep('it is not a folder');
      else if (listing instanceof EnmusterError) error = listing;
      else if (listing?.length) error = keep('it is not empty');
      else if (!(await this.probes.removesSafely(parentOf(step.path))))
        error = keep("this host can't show that it is empty");
      if (error) failures.push({ step, error });
      else empty.push(step);
    }
    return failures.concat(await this.remove(empty, 'RMD'));
  }

  private async changeAttributes(steps: readonly StepOf<'chmod' | 'chgrp' | 'touch'>[]): Promise<StepFailure[]> {
    const { client } = this;
    const replies = await client.ask(
      steps.map((step) =>
        step.op === 'chgrp'
          ? [chgrpCommand(client.server, client.at(step.path), step.group)]
          : step.op === 'chmod'
            ? [chmodCommand(client.server, client.at(step.path), step.mode)]
            : setTimeCommands(client.server, client.at(step.path), step.mtime),
      ),
    );
    return steps.flatMap((step, index) => {
      const tries = replies[index] as [Reply, ...Reply[]];
      const action = { chmod: 'change the mode of', chgrp: 'change the group of', touch: 'set the time of' }[step.op];
      return tries.some(isDone) ? [] : [{ step, error: refusal('upload', action, step.path, tries[0]) }];
    });
  }
}

/** The folder of a step's backup, unless the step can't work without it anyway. */
function doubtfulFolderOf(move: Move): string[] {
  if (move.op === 'rename') return [];
  const folder = parentOf(move.backup);
  return isWithin(move.from, folder) || isWithin(move.to, folder) ? [] : [folder];
}
