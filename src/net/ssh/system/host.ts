import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Context } from '../../../base/context.ts';
import { EnmusterError } from '../../../base/errors.ts';
import type { Target } from '../../../model/target.ts';
import { addressOf } from '../../handshake.ts';
import type { SshHost } from '../connection.ts';
import { ownLimit, remarks, trustedName } from '../refusals.ts';
import { WINDOWS } from '../ssh-config/homes.ts';
import type { HostConfig } from '../ssh-config/host-config.ts';
import { type Askpass, serveAskpass } from './askpass.ts';
import { SystemConnection } from './connection.ts';
import { StartAgain, SystemLogin } from './login.ts';
import { avoidMaster, reachMaster, usersMaster } from './masters.ts';
import { asOptions, loginCommand } from './options.ts';
import { destination, makeScratchFolder, sshProgram, startTied } from './program.ts';
import { untilLoggedIn } from './wait.ts';

const TURNS_OFF: Readonly<Record<string, string>> = {
  password: 'PasswordAuthentication no',
  'keyboard-interactive': 'KbdInteractiveAuthentication no',
};

/**
 * An SSH host, reached with the system's `ssh`. One run of it logs in and stays as a master, unless the user has one,
 * and each session is a further run that goes through it. Where it can't share, each session logs in.
 */
export class SystemHost implements SshHost {
  readonly peer: string;
  private user?: string;

  constructor(
    private readonly config: HostConfig,
    private readonly target: Target,
    private readonly context: Context,
    private readonly compress: boolean,
    private readonly shares = !WINDOWS,
  ) {
    this.peer = addressOf(config.host, config.port);
    if (target.ssh.insecure) context.warn(remarks.unchecked(trustedName(config)));
  }

  async connect(signal?: AbortSignal): Promise<SystemConnection> {
    const master = this.shares ? await usersMaster(this.config, this.target, this.context) : undefined;
    if (master?.running) return this.through(master.path, true);
    const without: string[] = [];
    for (;;) {
      const folder = makeScratchFolder();
      const clearUp = () => rmSync(folder, { recursive: true, force: true });
      try {
        // The socket's name is for the config's user.
        const connection = await this.logIn(folder, this.user ? undefined : master?.path, without, signal);
        connection.watch(clearUp);
        return connection;
      } catch (error) {
        clearUp();
        if (!(error instanceof StartAgain)) throw error;
        if ('user' in error.change) this.user = error.change.user;
        else without.push(error.change.without);
      }
    }
  }

  /** `kept` is where the user's config keeps a master. */
  private async logIn(folder: string, kept: string | undefined, without: string[], signal?: AbortSignal) {
    const { config, target, context, shares } = this;
    const socket = kept ?? join(folder, 'master');
    const login = new SystemLogin(this.peer, this.user ?? config.user, without, config, target, context);
    const command = [...loginCommand(config, target, context, folder), ...(this.compress ? ['-C'] : [])];
    const askpass = shares ? await serveAskpass(folder) : undefined;
    command.push(...asOptions(askpass ? without.map((method) => TURNS_OFF[method] ?? '') : ['BatchMode yes']));
    const to = destination({ ...config.name, user: this.user ?? config.name.user });
    const sharing = kept ? ['-o', 'ControlMaster auto'] : ['-M', '-S', socket, '-o', 'ControlPersist no'];
    // Only -v outranks a -q in "sshCommand", but it also makes a jump host's ssh talk.
    const logging = target.ssh.command ? ['-v'] : ['-o', 'LogLevel DEBUG1'];
    const options = { cwd: target.baseFolder, env: this.envWith(askpass), folder };
    const ssh = startTied([...command, ...logging, ...(shares ? sharing : []), '-N', ...to], options);
    const end = () => {
      ssh.stop();
      askpass?.close();
      // A master that is kept may hold these open.
      for (const stream of [ssh.child.stdout, ssh.child.stderr]) stream.destroy();
    };
    try {
      const isReady = () => (shares ? !kept && existsSync(socket) : login.log.entered === config.host);
      const direct = config.jumps.length === 0 && !config.proxyCommand;
      await untilLoggedIn(ssh, login, { askpass, direct, isReady, signal, timeoutMs: target.network.timeoutMs });
      askpass?.close();
      const { hostKey, software, words } = login.log;
      const unasked = config.unknownKeys === 'accept' && !target.ssh.insecure && !target.ssh.knownHosts;
      if (hostKey && unasked && login.log.find(/Permanently added/))
        context.warn(remarks.accepted(trustedName(config), hostKey));
      if (!shares) {
        end();
        return new SystemConnection({
          ...this.surroundings(software),
          command: [...command, '-o', 'LogLevel ERROR'],
          to,
        });
      }
      words.length = 0;
      const connection = await this.through(socket, false, software, () => words.at(-1));
      connection.watch(end);
      return connection;
    } catch (error) {
      end();
      throw error;
    }
  }

  private envWith(askpass: Askpass | undefined): Context['env'] {
    const { env } = this.context;
    // Before 8.4, ssh asks a program only under X11. SessionType came soon after.
    const DISPLAY = env.DISPLAY || (askpass && !this.config.shows('sessiontype') ? 'none' : undefined);
    return { ...env, DISPLAY, SSH_ASKPASS: askpass?.program, SSH_ASKPASS_REQUIRE: askpass ? 'force' : 'never' };
  }

  private async through(path: string, borrowed: boolean, software = '', lastWords?: () => string | undefined) {
    const { config, target, context } = this;
    const socket = await reachMaster(path);
    if (!socket) {
      avoidMaster(path, context);
      const details = { reason: 'transient', reply: lastWords?.() } as const;
      throw ownLimit(new EnmusterError('connect', `The master connection at ${path} does not answer.`, details));
    }
    // If the master fails it, ssh would log in by itself, and by no config at all.
    const options = asOptions(['ProxyCommand false', 'BatchMode yes', 'ControlMaster no', 'LogLevel ERROR']);
    const command = [
      ...sshProgram(target, context.env),
      '-F',
      '/dev/null',
      '-T',
      '-S',
      path.replaceAll('%', '%%'),
      ...options,
    ];
    const onSilence = borrowed ? () => avoidMaster(path, context) : undefined;
    const master = { path, socket, lastWords, onSilence };
    return new SystemConnection({ ...this.surroundings(software), command, to: destination(config), master });
  }

  private surroundings(software: string) {
    const { baseFolder, network } = this.target;
    return { peer: this.peer, software, cwd: baseFolder, env: this.context.env, timeoutMs: network.timeoutMs };
  }
}
