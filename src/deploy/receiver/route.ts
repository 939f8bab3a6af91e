import { inBackground, together } from '../../base/concurrency.ts';
import type { IdAlgorithm } from '../../base/content.ts';
import type { Context } from '../../base/context.ts';
import { EnmusterError, isTransient, messageOf } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import { livePath } from '../../model/release.ts';
import type { Target } from '../../model/target.ts';
import { applyAll, readFiles, writeFiles } from '../../remote/batches.ts';
import { connect } from '../../transport/connect.ts';
import { open, type ReceiverTransport } from '../../transport/receiver/index.ts';
import { retry } from '../../transport/retrying.ts';
import type {
  Assembly,
  BlocksOf,
  Capabilities,
  Download,
  RemoteCommand,
  Step,
  Transport,
  Upload,
} from '../../transport/transport.ts';
import { isServerConfig, LET_IT_IN, ReceiverDown } from './cut-off.ts';
import { applyWithHelp } from './other-account.ts';
import { proveReceiver } from './proof.ts';

const UNAVAILABLE = new EnmusterError('connect', 'The site is unavailable.', { reply: 'HTTP 503' });

interface Opened {
  readonly transport: ReceiverTransport;
  /** Rejects if it serves another folder than `connection`. */
  readonly proved: Promise<void>;
}

/** For a target with both a receiver and a login. `mayWrite` lets it prove, once, that the two reach one folder. */
export async function openRoute(target: Target, context: Context, mayWrite: boolean): Promise<Transport> {
  const route = new Route(target, context, mayWrite);
  await route.start();
  return route;
}

/** The receiver for as long as it answers, and then `connection`: a deploy must not cut off its own rescue. */
class Route implements Transport {
  run?: Transport['run'];
  readLinks?: Transport['readLinks'];
  refreshCode?: Transport['refreshCode'];
  private active!: Transport;
  private receiver?: Opened;
  private connecting?: Promise<Transport>;
  private checking?: Promise<void>;
  private receiverDown?: Capabilities['receiverDown'];
  /** The maintenance flag, while it keeps the receiver from answering. */
  private blockingFlag?: string;
  private hasTouchedFlag = false;

  constructor(
    private readonly target: Target,
    private readonly context: Context,
    private readonly mayWrite: boolean,
  ) {}

  async start(): Promise<void> {
    const { target, context } = this;
    try {
      this.active = (await this.openReceiver()).transport;
    } catch (error) {
      if (!isTransient(error)) throw error;
      context.warn(`The receiver can't be reached, so ${target.connection.display} is used instead. ${told(error)}`);
      this.active = await this.login();
      this.noteSilence(error);
    }
    const { active, receiver } = this;
    if (active.readLinks) this.readLinks = (paths) => this.read((route) => route.readLinks?.(paths) ?? noLinks());
    if (active.run || !receiver || target.connection.scheme === 'ssh')
      this.run = (command) => this.runAnywhere(command);
    if (active.refreshCode) this.refreshCode = async () => (await this.receiverAgain()).refreshCode?.();
  }

  get capabilities(): Capabilities {
    const { active, receiver } = this;
    const receiverDown = active.run ? undefined : this.receiverDown;
    return { ...active.capabilities, ownPaths: receiver?.transport.capabilities.ownPaths, receiverDown };
  }

  refusesName(path: string): string | undefined {
    return this.active.refusesName(path);
  }

  prepareRoot(create: boolean): Promise<void> {
    return this.write([], (route) => route.prepareRoot(create));
  }

  stat(paths: readonly string[], withModes?: boolean) {
    return this.read((route) => route.stat(paths, withModes));
  }

  list(folders: readonly string[]) {
    return this.read((route) => route.list(folders));
  }

  hash(files: readonly { path: string; algorithm: IdAlgorithm }[]) {
    return this.read(async (route) => route.hash?.(files) ?? files.map(() => undefined));
  }

  blockSums(files: readonly BlocksOf[], signal?: AbortSignal) {
    return this.read(async (route) => route.blockSums?.(files, signal) ?? files.map(() => undefined));
  }

  assemble(files: readonly Assembly[], signal?: AbortSignal) {
    const unable = () =>
      new EnmusterError('upload', 'The receiver has stopped answering, and the login takes no patches.');
    return this.write([], async (route) => route.assemble?.(files, signal) ?? files.map(unable));
  }

  download(files: readonly Download[], signal?: AbortSignal) {
    return this.read((route) => route.download(files, signal));
  }

  upload(files: readonly Upload[], signal?: AbortSignal) {
    const paths = files.map(({ path }) => path);
    return this.write(paths, (route) => route.upload(files, signal));
  }

  apply(phases: readonly (readonly Step[])[]) {
    const paths = phases.flat().flatMap((step) => ('path' in step ? [step.path] : [step.from, step.to]));
    return this.write(paths, (route) =>
      route === this.receiver?.transport && this.receiver.transport.facts.otherAccount
        ? applyWithHelp(route, () => this.login(), phases)
        : route.apply(phases),
    );
  }

  warmUp(): void {
    this.active.warmUp?.();
  }

  async close(): Promise<void> {
    inBackground(Promise.resolve(this.connecting).then((login) => login?.close()));
    await Promise.all([this.active.close(), this.receiver?.transport.close()]);
  }

  /** The maintenance flag, from the target's root. */
  private get flag(): string | undefined {
    const { maintenanceFile } = this.target.steps;
    return maintenanceFile && livePath(this.target, maintenanceFile);
  }

  private login(): Promise<Transport> {
    const { target, context } = this;
    this.connecting ??= retry(target.network.retries, context, () => connect(target, context)).catch((error) => {
      this.connecting = undefined;
      throw error;
    });
    return this.connecting;
  }

  private async openReceiver(): Promise<Opened> {
    const transport = await open(this.target, this.context);
    const proof = proveReceiver(this.target, this.context, transport, this.mayWrite, () => this.connecting);
    this.receiver = { transport, proved: inBackground(proof) };
    return this.receiver;
  }

  /** A read goes out while the proof is under way, so that the proof adds no round trip. */
  private read<T>(call: (route: Transport) => Promise<T>): Promise<T> {
    return this.watching(async (route) => (await together([this.proofFor(route), call(route)]))[1]);
  }

  private async write<T>(paths: readonly string[], call: (route: Transport) => Promise<T>): Promise<T> {
    const { stateDir } = this.target;
    const result = await this.watching(async (route) => {
      await this.proofFor(route);
      return call(route);
    });
    // Found now, the next batch goes the right way. One that fails instead might have run, and can't be sent again.
    const touchesFlag = paths.some((path) => path === this.flag);
    this.hasTouchedFlag ||= touchesFlag;
    if (touchesFlag || paths.some((path) => isServerConfig(path) && !isWithin(path, stateDir)))
      await this.checkReceiver();
    return result;
  }

  /** If it could not be made for want of the receiver, the failure is transient, and leads to the login. */
  private async proofFor(route: Transport): Promise<void> {
    if (route === this.receiver?.transport) await this.receiver.proved;
  }

  /** The caller's own retry then goes over the login. */
  private async watching<T>(call: (route: Transport) => Promise<T>): Promise<T> {
    try {
      const result = await call(this.active);
      if (Array.isArray(result) && result.some(isTransient)) await this.checkReceiver();
      return result;
    } catch (error) {
      if (isTransient(error)) await this.checkReceiver();
      throw error;
    }
  }

  private checkReceiver(): Promise<void> {
    this.checking ??= this.leaveIfSilent().finally(() => {
      this.checking = undefined;
    });
    return this.checking;
  }

  private async leaveIfSilent(): Promise<void> {
    const { target, context, receiver } = this;
    if (this.active !== receiver?.transport) return;
    const isBehindFlag = this.hasTouchedFlag && (await receiver.transport.isUnavailable());
    const silence = isBehindFlag ? UNAVAILABLE : await silenceOf(receiver);
    if (!silence) return;
    try {
      this.active = await this.login();
    } catch (error) {
      return context.detail(`The receiver has stopped answering, and the login fails too: ${messageOf(error)}`);
    }
    this.noteSilence(silence);
    const cause =
      this.blockingFlag && this.hasTouchedFlag
        ? `${this.blockingFlag} shuts it out. ${LET_IT_IN}`
        : (silence.details.reply ?? silence.message);
    context.warn(`The receiver has stopped answering, so the run goes on over ${target.connection.display}. ${cause}`);
  }

  private noteSilence({ details }: EnmusterError): void {
    const { reply = '' } = details;
    this.receiverDown = /^(HTTP )?5/.test(reply) ? 'with the site' : 'alone';
    this.blockingFlag = /^(HTTP )?(503|30|200)/.test(reply) ? this.flag : undefined;
  }

  /** What was deployed since it fell silent may have mended it. */
  private async receiverAgain(): Promise<Transport> {
    if (this.active === this.receiver?.transport) return this.receiver.proved.then(() => this.active);
    const silence = this.receiver
      ? await silenceOf(this.receiver)
      : await this.openReceiver().then(ignore, onlyTransient);
    if (silence || !this.receiver) throw new ReceiverDown(silence);
    await this.receiver.proved;
    return this.receiver.transport;
  }

  private async runAnywhere(command: RemoteCommand): Promise<number> {
    const { active } = this;
    await this.proofFor(active);
    if (active.run) return active.run(command);
    const runner = async (): Promise<number> => {
      const route = active === this.receiver?.transport ? await this.login() : await this.receiverAgain();
      if (route.run) return route.run(command);
      throw new EnmusterError('script', 'Neither the receiver nor the login can run scripts.', {
        hint: 'Ask the host to take proc_open out of disable_functions, or for a shell.',
      });
    };
    const flag = this.blockingFlag;
    return flag && (await this.isStillShutOut()) ? this.withoutFlag(flag, runner) : runner();
  }

  /** The rules that were deployed since it fell silent may let it in. */
  private async isStillShutOut(): Promise<boolean> {
    const { receiver } = this;
    return !receiver || (await receiver.transport.isUnavailable()) || (await silenceOf(receiver)) !== undefined;
  }

  private async withoutFlag<T>(flag: string, work: () => Promise<T>): Promise<T> {
    const [text] = await readFiles(this.active, 'head', [flag]);
    if (!text) return work();
    this.context.warn(`${flag} is taken down while a script runs, as only the receiver can run one.`);
    await applyAll(this.active, [[{ op: 'remove', path: flag }]]);
    try {
      return await work();
    } finally {
      await writeFiles(this.active, [[flag, text]]);
    }
  }
}

/** Asked twice, since the first request may only find that a connection or a session has ended. */
async function silenceOf({ transport, proved }: Opened): Promise<EnmusterError | undefined> {
  const ask = () => proved.then(() => transport.stat(['']));
  return ask().catch(ask).then(ignore, onlyTransient);
}

function ignore(): undefined {}

function onlyTransient(error: unknown): EnmusterError {
  if (isTransient(error)) return error;
  throw error;
}

function told({ message, details }: EnmusterError): string {
  return [message, details.reply && `(${details.reply.slice(0, 80)})`, details.hint].filter(Boolean).join(' ');
}

function noLinks(): never {
  throw new EnmusterError('connect', 'The receiver has stopped answering, and the login cannot read links.');
}
