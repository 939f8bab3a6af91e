import type { Context } from '../base/context.ts';
import { messageOf } from '../base/errors.ts';
import { staysInside } from '../base/paths.ts';
import type { FormerDeployerScene, Job, Notes } from '../deploy/options.ts';
import type { Transport } from '../transport/transport.ts';
import type { RunOptions } from './flags.ts';
import type { FormerRecord } from './past.ts';

/** Holds the path of a list of files that we have adopted, until it is removed or the user chooses to keep it. */
const NOTE = 'former.record';
/** Set by the first push. Until then the record is still needed, to tell what its tool held back. */
const SPARE = 'former.record.spare';

const describe = (file: string) =>
  `${file} on the host is a list of the site's files that visitors may be able to read`;

/** Offers to remove a record that we don't keep current. */
export class OldRecord {
  private answer?: boolean;

  constructor(
    private readonly context: Context,
    private readonly options: RunOptions,
    private readonly emit: Job['emit'],
  ) {}

  /** creep's may hold other locations' records too. */
  static notesOf({ tool, place: { file } }: FormerRecord): Notes | undefined {
    return tool !== 'creep' && staysInside(file) ? { [NOTE]: file } : undefined;
  }

  /** Asked before anything is sent, so that no switched site waits for an answer. */
  async ask(notes: Notes = {}): Promise<void> {
    const file = notes[NOTE];
    if (file !== undefined && !this.options.yes)
      this.answer ??= await this.context.prompter?.confirm(`${describe(file)}, and is no longer needed. Remove it?`);
  }

  /** With `--yes`, even a push that has nothing to send removes it. */
  async removeIfTold({ transport, state, dryRun }: FormerDeployerScene): Promise<void> {
    const file = state?.notes[NOTE];
    if (file !== undefined && state?.notes[SPARE] && this.options.yes && !dryRun) await this.remove(transport, file);
  }

  /** Once our own state is stored. Returns the notes to keep. */
  async retire(transport: Transport, notes: Notes, isFirstPush: boolean): Promise<Notes> {
    const { [NOTE]: file, [SPARE]: isSpare, ...rest } = notes;
    if (!isSpare && !isFirstPush) return notes;
    const kept = { ...notes, [SPARE]: 'yes' };
    if (file === undefined || this.answer === false) return rest;
    if (this.answer || this.options.yes) return (await this.remove(transport, file)) ? rest : kept;
    const message = `${describe(file)}, and is no longer kept up to date. A push with --yes removes it.`;
    if (!isSpare) this.emit?.({ type: 'note', message });
    return kept;
  }

  private async remove(transport: Transport, path: string): Promise<boolean> {
    try {
      if (!staysInside(path) || !(await transport.stat([path]))[0]) return true;
      const [failure] = await transport.apply([[{ op: 'remove', path }]]);
      if (failure) throw failure.error;
      this.emit?.({ type: 'note', message: `Removed the former deployer's record, ${path}.` });
      return true;
    } catch (error) {
      this.context.warn(`${path} is left on the host: ${messageOf(error)}`);
      return false;
    }
  }
}
