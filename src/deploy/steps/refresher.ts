import { inBackground } from '../../base/concurrency.ts';
import { contentOf } from '../../base/content.ts';
import { EnmusterError, messageOf } from '../../base/errors.ts';
import { childOf } from '../../base/paths.ts';
import type { CodeCache } from '../../transport/transport.ts';
import type { Session } from '../transaction/session.ts';
import { below, siteAddresses, webRootsAmong } from '../visitor/addresses.ts';
import { callOneShot, newOneShotName, ONE_SHOT_NAME, oneShotText } from '../visitor/one-shot.ts';
import { Visitor } from '../visitor/visit.ts';

/** One reset of PHP's cache: through the receiver if it can do that, else by a one-shot file in the web root. */
export class Refresher {
  private readonly name = newOneShotName();
  private readonly visitor: Visitor;
  private readonly placed = new Set<string>();
  /** What may be on the host, and must go. */
  private readonly litter = new Set<string>();
  private preparing?: Promise<unknown>;
  private closing?: Promise<boolean>;

  /** `servedFrom` are the folders that visitors may be served the site from. With `sweeps`, it removes older files too. */
  constructor(
    private readonly session: Session,
    private readonly servedFrom: readonly string[],
    private readonly sweeps: boolean,
  ) {
    // A switch that has begun is finished in spite of Ctrl-C, and so is its refresh.
    this.visitor = new Visitor({ ...session, context: { ...session.context, signal: undefined } });
  }

  /** Runs beside the switch, so that only one request is left for after it. `paths` stay on the site throughout. */
  prepare(paths: readonly string[]): Promise<unknown> {
    if (this.session.transport.capabilities.codeCache) return Promise.resolve();
    const [url] = siteAddresses(this.session.target)?.urls ?? [];
    if (url) this.visitor.warmUp(url);
    this.preparing = this.place(this.webRoots(paths)).catch(() => {});
    return this.preparing;
  }

  /** What PHP answered, or why it did not. `paths` are the site's. */
  async refresh(paths: Iterable<string>): Promise<CodeCache | string> {
    const { transport, target } = this.session;
    const webRoots = this.webRoots(paths);
    if (this.sweeps) this.preparing = inBackground(Promise.all([this.preparing, this.findLitter(webRoots)]));
    try {
      const byReceiver = this.placed.size === 0 ? await transport.refreshCode?.().catch(() => undefined) : undefined;
      if (byReceiver) return byReceiver;
      await this.preparing;
      const refusal = await this.place(webRoots);
      const addresses = siteAddresses(target);
      if (!addresses || this.placed.size === 0) return refusal ?? 'The target has no "siteUrl".';
      return await callOneShot(this.visitor, addresses, this.name, () => {
        // Of several copies, there is no telling which one ran.
        if (this.placed.size === 1) for (const path of this.placed) this.litter.delete(path);
      });
    } catch (error) {
      if (error instanceof EnmusterError) return error.message;
      throw error;
    }
  }

  /** Whether nothing of it is left on the host. Never throws. */
  close(): Promise<boolean> {
    this.closing ??= this.removeLitter()
      .catch((error) => {
        this.session.context.detail(`Could not remove ${this.name}, which the next push will: ${messageOf(error)}`);
        return false;
      })
      .finally(() => this.visitor.close());
    return this.closing;
  }

  private webRoots(paths: Iterable<string>): string[] {
    return below(this.servedFrom, webRootsAmong(this.session.target, paths));
  }

  /** Returns the host's words if it refuses a file. */
  private async place(folders: readonly string[]): Promise<string | undefined> {
    const { root } = this.session;
    const paths = folders.map((folder) => childOf(folder, this.name)).filter((path) => !this.placed.has(path));
    if (paths.length === 0) return undefined;
    for (const path of paths) this.litter.add(path);
    const content = contentOf(await oneShotText('reset'));
    const outcomes = await root.upload(paths.map((path) => ({ path, content })));
    for (const [index, path] of paths.entries()) if (!(outcomes[index] instanceof EnmusterError)) this.placed.add(path);
    return outcomes.find((outcome) => outcome instanceof EnmusterError)?.message;
  }

  private async findLitter(folders: readonly string[]): Promise<void> {
    const listings = await this.session.root.list(folders);
    for (const [index, folder] of folders.entries()) {
      for (const { name } of listings[index] ?? [])
        if (ONE_SHOT_NAME.test(name)) this.litter.add(childOf(folder, name));
    }
  }

  private async removeLitter(): Promise<boolean> {
    await this.preparing?.catch(() => {});
    if (this.litter.size === 0) return true;
    const failures = await this.session.root.apply([[...this.litter].map((path) => ({ op: 'remove', path }))]);
    return failures.length === 0;
  }
}
