import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'jsonc-parser';
import { loadConfig, selectTargets } from '../../src/config/index.ts';
import { push } from '../../src/deploy/push.ts';
import { addTarget } from '../../src/project/add.ts';
import { testContext } from '../support/context.ts';
import { testRepo } from '../support/repo.ts';

/**
 * A repository to run `add` in. With `person`, someone is at the terminal who takes each offer that `declines` does
 * not match, and types `texts` in turn and `password`. `asked` collects the questions.
 */
export function newcomer(files, { person, env } = {}) {
  const repo = testRepo(files);
  const asked = [];
  const { texts = [], password = '', declines = /^$/ } = person ?? {};
  const ask = (answer) => async (question, choices) => asked.push(question) && answer(question, choices);
  const prompter = person && {
    text: ask(() => texts.shift() ?? ''),
    secret: ask(() => password),
    confirm: ask((question) => !declines.test(question.split('\n')[0])),
    pick: ask((_, choices) => choices.filter(({ label }) => !declines.test(label)).map(({ value }) => value)),
  };
  const context = testContext({ cwd: repo.folder, env: { ...repo.env, ...env }, prompter });
  return {
    ...repo,
    asked,
    context,
    add: (url, options) => addTarget({ context }, 'site', { url, ...options }),
    written: () => parse(readFileSync(join(repo.folder, '.enmuster.env'), 'utf8')).site,
    async push(options = {}) {
      const [{ targets }] = await selectTargets(await loadConfig({}, context), ['site'], {}, context);
      return push({ target: targets[0], context }, options);
    },
  };
}
