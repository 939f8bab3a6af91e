import fc from 'fast-check';
import { expect, test } from 'vitest';
import { EnmusterError } from '../../src/base/errors.ts';
import { flagOf } from '../../src/cli/command.ts';
import { COMMANDS } from '../../src/cli/commands/index.ts';
import { findCommand, splitCommand } from '../../src/cli/find-command.ts';
import { optionsOf } from '../../src/cli/grammar.ts';
import { movesOfPush } from '../../src/cli/hooks/moves.ts';
import { parseArguments } from '../../src/cli/parse.ts';

function parse(argv) {
  const { words, others } = splitCommand(argv, COMMANDS);
  return parseArguments(findCommand(words, COMMANDS), others);
}

function failure(line) {
  try {
    parse(line.split(' '));
  } catch (error) {
    return `${error.exitCode} ${error.message} ${error.details.hint}`;
  }
}

test('options, arguments and paths are told apart, wherever the global options stand', () => {
  const parsed = parse('--config a -vv push 007 --force true --wait=1.5 --no-verify -- -x 1e3'.split(' '));
  expect(parsed).toMatchObject({ command: { name: 'push' }, args: ['007', 'true'], rest: ['-x', '1e3'] });
  expect(parsed.options).toEqual({ config: 'a', verbose: 2, force: true, wait: 1.5, noVerify: true });
  expect(parse(['hooks', '--json', 'list']).command.name).toBe('hooks list');
});

test("a command's options may come before it, as in git-ftp", () => {
  expect(parse('-p secret -D --rev v1 -s push'.split(' '))).toMatchObject({
    command: { name: 'push' },
    options: { passwd: 'secret', dryRun: true, rev: 'v1', scope: '' },
  });
});

test("git-ftp's flags, URL and action may come in any order", () => {
  const parts = ['-u me', '-p push', '--insecure', '-s log', '-vv', 'ftp://example.com/www', 'init'];
  const order = fc.shuffledSubarray(parts, { minLength: parts.length });
  const isUnderstood = (shuffled) => {
    const { command, args, options } = parse(shuffled.join(' ').split(' '));
    expect([command.name, args]).toEqual(['init', ['ftp://example.com/www']]);
    expect(options).toEqual({ user: 'me', passwd: 'push', insecure: true, scope: 'log', verbose: 2 });
  };
  fc.assert(fc.property(order, isUnderstood), { seed: 1, numRuns: 200 });
});

test.each([
  ['-u me -p secret example.com/www push', ['example.com/www'], { user: 'me', passwd: 'secret' }],
  ['-u push ftp://example.com', ['ftp://example.com'], { user: '' }],
  ['-P ftp://example.com push', ['ftp://example.com'], { askPasswd: true }],
  ['-psecret push status', ['status'], { passwd: 'secret' }],
  ['--force push status', ['status'], { force: true }],
  ['--rev a push --rev b', [], { rev: 'b' }],
])('"%s" is a push', (line, args, options) => {
  expect(parse(line.split(' '))).toEqual({ command: findCommand(['push'], COMMANDS), args, rest: [], options });
});

test.each([
  ['-u me -p secret ftp://example.com psuh', /^2 .*Did you mean "push"/],
  ['ftp://me:secret@example.com', /^2 There is no command "\*\*\*@example.com"/],
  ['production push', /^2 There is no command "production"/],
  ['push --get-yargs-completions', /^2 push has no option --get-yargs-completions/],
  ['push --$0', /^2 push has no option/],
  ['-vv psuh', /^2 .*Did you mean "push"/],
  ['psuh', /^2 .*Did you mean "push"/],
  ['hooks', /^3 hooks needs a subcommand.*hooks install/],
  ['hooks instal', /^2 .*Did you mean "hooks install"/],
  ['push --dryrun', /^2 push has no option --dryrun.*Did you mean "--dry-run"/],
  ['push --dry-run=false', /^2 --dry-run takes no value/],
  ['push --yes=no', /^2 --yes takes no value/],
  ['push --rev', /^3 --rev needs a value/],
  ['push --rev --dry-run', /^3 --rev needs a value/],
  ['push --rev=', /^3 --rev needs a value/],
  ['push --wait soon', /^2 --wait takes a number/],
  ['push --_ a', /^2 push has no option/],
  ['push --constructor', /^2 push has no option/],
  ['push --', /^3 No path follows --/],
  ['history --dry-run', /^2 history has no option/],
  ['maintenance', /^3 maintenance needs on or off/],
  ['maintenance of', /^2 .*not "of"/],
  ['show a b', /^2 show takes only TARGET/],
  ['rollback -- a', /^2 rollback takes nothing after --/],
])('"%s" is refused with its cause', (line, expected) => {
  expect(failure(line)).toMatch(expected);
});

test.each([
  ['-pfatal -ume', { passwd: 'fatal', user: 'me' }],
  ['-vsstaff', { verbose: 1, scope: 'staff' }],
  ['-u=me -p=a=f', { user: 'me', passwd: 'a=f' }],
  ['-p -sf', { passwd: '-sf' }],
  ['-Dp -sf', { dryRun: true, passwd: '-sf' }],
  ['--passwd -sf -- -pf', { passwd: '-sf' }],
])('in "%s" the letters of a value are not options', (line, expected) => {
  expect(parse(['push', ...line.split(' ')]).options).toEqual(expected);
});

test("an option's value arrives unchanged", () => {
  const value = fc.oneof(
    fc.string({ minLength: 1, unit: 'binary' }),
    fc.constantFrom('"a"', "'a'", 'true', '0x10', '-1'),
  );
  const arrives = (text) => {
    expect(parse(['push', `--rev=${text}`]).options.rev).toBe(text);
    if (!/^(--|-[qvhyD]$)/.test(text)) expect(parse(['push', '--rev', text]).options.rev).toBe(text);
  };
  fc.assert(fc.property(value, arrives), { seed: 1, numRuns: 300 });
});

test('any command line is understood or refused, never a crash', () => {
  const words = ['--', '-', '-vq', '--rev', '--wait', '--json=', '-=', '--=', '--__proto__', '--toString', '-é', '-1'];
  const argv = fc.array(fc.oneof(fc.constantFrom(...words), fc.string()), { maxLength: 5 });
  const settles = (others) => {
    try {
      expect(parse(['push', ...others]).args.every((arg) => typeof arg === 'string')).toBe(true);
    } catch (error) {
      expect(error).toBeInstanceOf(EnmusterError);
    }
  };
  fc.assert(fc.property(argv, settles), { seed: 1, numRuns: 500 });
});

test.each(COMMANDS.filter(({ hidden }) => !hidden))(
  'the examples of $name are valid, and no flag is claimed twice',
  (command) => {
    expect(command.examples.length).toBeGreaterThan(0);
    for (const [line] of command.examples) {
      const words = line.replace(/ [>|].*/, '').match(/'[^']*'|"[^"]*"|\S+/g);
      expect(parse(words).command).toBe(command);
    }
    const flags = Object.entries(optionsOf(command)).flatMap(([key, { short }]) => [flagOf(key), short ?? []].flat());
    expect(flags).toEqual([...new Set(flags)]);
  },
);

test("pre-push's input gives the branches that move, whatever the local name", () => {
  const [id, zero] = ['a'.repeat(40), '0'.repeat(40)];
  const read = (local, branch) => {
    const lines = [
      `${local} ${id} refs/heads/${branch} ${zero}`,
      `(delete) ${zero} refs/heads/old ${id}`,
      `v ${id} refs/tags/v ${zero}`,
    ];
    expect(movesOfPush(`${lines.join('\n')}\n`)).toEqual([{ branch, commit: id }]);
  };
  fc.assert(fc.property(fc.string(), fc.stringMatching(/^[\w/é\u00a0-]+$/), read), { seed: 1 });
});
