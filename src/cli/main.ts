import { EnmusterError, EXIT_CODES } from '../base/errors.ts';
import { packageVersion } from '../base/package.ts';
import { type Command, defineCommand } from './command.ts';
import { help } from './commands/help.ts';
import { COMMANDS } from './commands/index.ts';
import { findCommand, splitCommand } from './find-command.ts';
import { leaveWebAssemblyPlain } from './optimiser.ts';
import { type Parsed, parseArguments } from './parse.ts';
import { Run } from './run.ts';

/** Git and npx pass on a Ctrl-C that the terminal has sent us already, so one press arrives twice. */
const ECHO_MS = 1000;
/** How long a reader of our output may delay a forced exit. */
const LAST_WORDS_MS = 200;

const version: Command = defineCommand({
  name: 'version',
  summary: 'Show the version',
  async run(call) {
    call.report({ version: packageVersion() }, `enmuster ${packageVersion()}`);
  },
});

const argv = process.argv.slice(2);
const flags = argv.includes('--') ? argv.slice(0, argv.indexOf('--')) : argv;
const json = flags.includes('--json');
const run = new Run({ json });

function understand(): Parsed {
  const { words, others } = splitCommand(argv, COMMANDS);
  const plain = { rest: [], options: { json } };
  if (words.length === 0 ? flags.includes('--version') : words[0] === 'version') {
    return { command: version, args: [], ...plain };
  }
  if (argv.length === 0 || flags.includes('-h') || flags.includes('--help')) {
    return { command: help, args: words, ...plain };
  }
  return parseArguments(findCommand(words, COMMANDS), others);
}

let ending: Promise<never> | undefined;

/** Exits without waiting for sockets to drain or timers to run out. */
function end(): Promise<never> {
  ending ??= run.finish().then((code) => process.exit(code));
  return ending;
}

let firstSignalAt: number | undefined;

function onSignal(): void {
  if (firstSignalAt === undefined) {
    firstSignalAt = performance.now();
    run.interrupt();
  } else if (performance.now() - firstSignalAt > ECHO_MS) {
    const hint = 'The next push clears up, and takes over any lock that is left.';
    run.fail(new EnmusterError('interrupted', 'Quit without cleaning up.', { hint }));
    void end();
    setTimeout(() => process.exit(EXIT_CODES.interrupted), LAST_WORDS_MS);
  }
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, onSignal);
process.on('uncaughtException', (error) => {
  run.fail(error);
  void end();
});

let parsed: Parsed | undefined;

/** Whether this run is a real push, whose compiled code start.ts keeps. */
export const isPush = (): boolean => parsed?.command.name === 'push' && !parsed.options.dryRun;

async function main(): Promise<void> {
  parsed = understand();
  leaveWebAssemblyPlain();
  await parsed.command.run(run.begin(parsed));
}

void main()
  .catch((error) => run.fail(error))
  .then(end);
