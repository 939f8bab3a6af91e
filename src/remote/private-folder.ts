import { inBackground } from '../base/concurrency.ts';
import { contentOf } from '../base/content.ts';
import { EnmusterError } from '../base/errors.ts';
import { ancestorsOf, nameOf } from '../base/paths.ts';
import { openFileHint } from '../transport/open-files.ts';
import type { Step, Transport } from '../transport/transport.ts';
import { applyAll, succeeds, valuesOf } from './batches.ts';
import { DamagedState } from './envelope.ts';
import { abandon, freeName, isKnownDead, newHeldName, newSecret, type Owner, parseLockName } from './owner.ts';

import { treeRemoval } from './walk.ts';

const HEARTBEAT_MS = 30_000;
export const STALE_SECONDS = 300;

/** The secret name is the defence; these only keep a web server from listing it. WebDAV sends the header. */
const HTACCESS = `<IfModule mod_autoindex.c>
IndexIgnore *
</IfModule>
<IfModule mod_authz_core.c>
<If "-z %{HTTP:X-Enmuster-WebDAV}">
Require all denied
</If>
</IfModule>
`;

/** The store exists, but shows no private folder. */
export class EmptyStore extends DamagedState {}

/**
 * The one private folder on the host, `<stateDir>/store/<name>`, and the lock, which is its name. Renaming it takes
 * the lock, so taking it also proves that nobody has written since we read. State, staged files and backups are all
 * reached through it, so a process that has lost the lock can no longer change any of them, or a live file.
 */
export class PrivateFolder {
  /** The name that we last saw or gave it. */
  name = '';
  /** It may hold staged files or other leftovers. */
  untidy = false;
  /** The last look found neither a store nor the site's root. */
  lacksRoot = false;
  private readonly heldName = newHeldName();
  /** The secret to give back if the state is as we found it. */
  private untouchedSecret?: string;
  private mayHold = false;
  /** Folders beside it that have its kind of name, but no state. */
  private strays: string[] = [];
  private heartbeat?: NodeJS.Timeout;

  constructor(
    private readonly transport: Transport,
    private folder: string,
  ) {}

  get stateDir(): string {
    return this.folder;
  }

  get store(): string {
    return `${this.folder}/store`;
  }

  /** Turns to the store in another folder: one that is yet to be moved, or has just been. */
  lookIn(stateDir: string): void {
    this.folder = stateDir;
  }

  get path(): string {
    return `${this.store}/${this.name}`;
  }

  get held(): boolean {
    return this.name === this.heldName;
  }

  /** Another process that holds the lock. */
  get rival(): Owner | undefined {
    return this.held ? undefined : parseLockName(this.name)?.owner;
  }

  /** Asks the host for the name. False only if the store is proved absent. */
  async find(): Promise<boolean> {
    // A listing can miss a folder that is being renamed.
    for (let tries = 0; tries < 3; tries++) {
      const [entries] = await this.transport.list([this.store]);
      const listed = (entries ?? []).map(({ name }) => name).filter(parseLockName);
      const names = listed.length > 1 ? await this.withState(listed) : listed;
      if (names.length === 1) {
        this.become(names[0] as string);
        this.strays = listed.filter((name) => name !== this.name);
        this.untidy ||= this.strays.length > 0;
        if (this.strays.includes(this.heldName)) await this.removeStrays([this.heldName]);
        return true;
      }
      if (names.length > 1 && tries === 2) {
        throw new EnmusterError('state', `${this.store} holds ${names.length} private folders, not one.`, {
          paths: names.map((name) => `${this.store}/${name.slice(0, 8)}…`),
          hint: 'A restored backup of the host can do this. Keep the one whose file "head" is newest, move the others out of there, then run `verify`.',
        });
      }
      const [store, root] = names.length === 0 ? await this.transport.stat([this.store, '']) : [true];
      if (!store) {
        this.lacksRoot = !root;
        this.become('');
        return false;
      }
    }
    throw new EmptyStore(`${this.store} exists, but the host lists no private folder in it`);
  }

  /** Makes the store, locked and whole, in one rename. False if another process was first. */
  async create(head: Buffer): Promise<boolean> {
    const draft = this.newDraft();
    const folder = `${draft}/${this.heldName}`;
    const mkdir = (path: string): Step => ({ op: 'mkdir', path });
    const parents = ancestorsOf(this.stateDir).filter((path) => nameOf(path) !== '..');
    const files: [string, Buffer | string][] = [
      [`${folder}/head`, head],
      [`${draft}/index.html`, ''],
      [`${draft}/index.php`, ''],
    ];
    // Over WebDAV, a directive that the host doesn't allow would lock us out.
    const { protocol, writes } = this.transport.capabilities;
    const all = protocol === 'webdav' ? files : [...files, [`${draft}/.htaccess`, HTACCESS] as const];
    const folders = [
      ...parents.map((path) => [{ ...mkdir(path), optional: true }]),
      ...[this.stateDir, draft, folder].map((path) => [mkdir(path)]),
      [mkdir(`${folder}/stage`), mkdir(`${folder}/backups`)],
    ];
    const rename: Step[] = [{ op: 'rename', from: draft, to: this.store }];
    try {
      if (writes) {
        const steps = all.map(
          ([path, data], index): Step => ({
            op: 'write',
            path,
            hex: Buffer.from(data).toString('hex'),
            optional: index >= files.length,
          }),
        );
        this.mayHold = true;
        await applyAll(this.transport, [...folders, steps, rename]);
      } else {
        await applyAll(this.transport, folders);
        const uploads = all.map(([path, data]) => ({ path, content: contentOf(data) }));
        valuesOf((await this.transport.upload(uploads)).slice(0, files.length));
        this.mayHold = true;
        await applyAll(this.transport, [rename]);
      }
    } catch (error) {
      if (!(error instanceof EnmusterError) || error.details.reason) throw error;
      if (!(await this.transport.stat([this.store]))[0]) {
        const hint = `Check that the login may write there. If the host refuses names that start with a dot, set "stateDir" to another, such as "enmuster-state".`;
        throw error.with({ hint: openFileHint(error) ?? hint });
      }
      await applyAll(this.transport, await treeRemoval(this.transport, [draft])).catch(() => {});
      return false;
    }
    this.become(this.heldName);
    return true;
  }

  /** Renames it from the name last seen, free or not. False if it has another by now. */
  async take(): Promise<boolean> {
    const { path, name } = this;
    const seen = parseLockName(name);
    this.mayHold = true;

    this.untouchedSecret = seen?.owner ? undefined : seen?.secret;
    // A rival may take the lock and give it back under the same name, so one refusal proves nothing.
    for (let tries = 1; ; tries++) {
      const outcome = await succeeds(this.transport, {
        op: 'rename',
        from: path,
        to: `${this.store}/${this.heldName}`,
      });
      if (outcome === true) break;
      await this.find();
      if (this.name !== name) return this.held;
      if (tries < 3) continue;
      const usual = `check the rights on ${this.store}. On a Windows host, also close any program that has a file in it open.`;
      throw outcome.with({ hint: openFileHint(outcome) ?? `The lock is taken by a rename: ${usual}` });
    }
    this.become(this.heldName);
    await this.removeStrays(this.strays);
    return true;
  }

  /** Call before writing state: whoever read the old state must then fail to take the lock. */
  touch(): void {
    this.untouchedSecret = undefined;
  }

  /** The step that frees the lock, and what to call once it has run. */
  releaseStep(untidy = this.untidy): { step: Step; done(): void } {
    const name = freeName(this.untouchedSecret ?? newSecret(), untidy);
    const done = (): void => {
      this.mayHold = false;
      this.become(name);
    };
    return { step: { op: 'rename', from: `${this.store}/${this.heldName}`, to: `${this.store}/${name}` }, done };
  }

  /** Frees the lock if it is ours. Throws if the host still shows it as ours. */
  async release(): Promise<void> {
    if (!this.mayHold) return;
    try {
      for (let tries = 1; ; tries++) {
        const { step, done } = this.releaseStep();
        const outcome = await succeeds(this.transport, step).catch((error: unknown) => error);
        if (outcome === true) return done();
        if (!(await this.find()) || !this.held) return;
        if (tries < 3) continue;
        const isHeldOpen = outcome instanceof EnmusterError && openFileHint(outcome);
        throw isHeldOpen
          ? new EnmusterError('upload', 'a program on the host must first close a replaced file')
          : outcome;
      }
    } catch (error) {
      abandon(this.heldName);
      throw error;
    } finally {
      this.mayHold = false;
      this.stopHeartbeat();
    }
  }

  rivalIsDead(): boolean {
    return isKnownDead(this.name);
  }

  /** Whether the rival has been silent too long, by the host's clock, which we read off a folder made for that. */
  async rivalIsStale(): Promise<boolean> {
    const clock = this.newDraft();
    await this.transport.apply([[{ op: 'mkdir', path: clock }]]);
    const [outer, inner] = await this.transport.list([this.stateDir, this.store]);
    await this.transport.apply([[{ op: 'rmdir', path: clock }]]);
    const now = outer?.find(({ name }) => name === nameOf(clock))?.mtime;
    // Taking the lock changes the store's time, and a heartbeat the private folder's.
    const taken = outer?.find(({ name }) => name === 'store')?.mtime;
    const beat = inner?.find(({ name }) => name === this.name)?.mtime;
    return (
      now !== undefined && taken !== undefined && beat !== undefined && now - Math.max(taken, beat) >= STALE_SECONDS
    );
  }

  /** Takes note of the name, as seen or remembered. */
  become(name: string): void {
    this.name = name;
    if (!this.held) {
      this.untidy = parseLockName(name)?.untidy ?? false;
      this.stopHeartbeat();
      return;
    }
    const beat = (): void => {
      // A new name each time, as some hosts won't let us remove the last.
      const path = `${this.path}/beat-${Date.now()}`;
      inBackground(this.transport.apply([[{ op: 'mkdir', path }], [{ op: 'rmdir', path }]]));
    };
    this.heartbeat ??= setInterval(beat, HEARTBEAT_MS).unref();
  }

  /**
   * Where a rename or copy makes missing parents, as on nginx, a push that has lost the lock brings back a folder under
   * the name that it held. That one has no head. If none has, all are returned.
   */
  private async withState(names: readonly string[]): Promise<readonly string[]> {
    const heads = await this.transport.stat(
      names.flatMap((name) => ['head', 'head-previous'].map((file) => `${this.store}/${name}/${file}`)),
    );
    const real = names.filter((_, index) => heads[2 * index] ?? heads[2 * index + 1]);
    return real.length > 0 ? real : names;
  }

  /** Only under the lock, or for our own name: another may be the real folder's again. */
  private async removeStrays(names: readonly string[]): Promise<void> {
    if (names.length === 0) return;
    this.strays = this.strays.filter((name) => !names.includes(name));
    const folders = names.map((name) => `${this.store}/${name}`);
    await applyAll(this.transport, await treeRemoval(this.transport, folders));
  }

  /** A folder of our own beside the store. If it is left behind, a later push removes it. */
  private newDraft(): string {
    return `${this.stateDir}/new-${newSecret()}`;
  }

  private stopHeartbeat(): void {
    clearInterval(this.heartbeat);
    this.heartbeat = undefined;
  }
}
