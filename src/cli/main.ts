import { EXIT_CODES } from '../base/errors.ts';
import { packageVersion } from '../base/package.ts';
import { type Command, defineCommand } from './command.ts';
import { help } from './commands/help.ts';
import { findCommand, type Parsed, parseArguments, splitCommand } from './parse.ts';
import { Run } from './run.ts';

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
  const { words, others } = splitCommand(argv);
  const plain = { rest: [], options: { json } };
  if (words.length === 0 ? flags.includes('--version') : words[0] === 'version') {
    return { command: version, args: [], ...plain };
  }
  if (words.length === 0 || flags.includes('-h') || flags.includes('--help')) {
    return { command: help, args: words, ...plain };
  }
  return parseArguments(findCommand(words), others);
}

let ending: Promise<never> | undefined;

/** Exits without waiting for sockets to drain or timers to run out. */
function end(): Promise<never> {
  ending ??= run.finish().then((code) => process.exit(code));
  return ending;
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => {
    if (!run.interrupt()) process.exit(EXIT_CODES.interrupted);
  });
}
process.on('uncaughtException', (error) => {
  run.fail(error);
  void end();
});

async function main(): Promise<void> {
  const parsed = understand();
  await parsed.command.run(run.begin(parsed));
}

void main()
  .catch((error) => run.fail(error))
  .then(end);
