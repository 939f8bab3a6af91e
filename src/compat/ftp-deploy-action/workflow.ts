/** Finds FTP-Deploy-Action's steps in a repository's workflows. */
import { readdir } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { EnmusterError } from '../../base/errors.ts';
import { isObject, type JsonObject, readSettingsText } from '../../config/document.ts';
import { findUpwards } from '../../config/index.ts';
import { didYouMean } from '../../config/suggest.ts';
import { hasReference, reference, spellOut } from '../references.ts';
import { cannotCarry, freeName, type RecordPlace, type Translation } from '../translation.ts';
import { TARGET_INPUTS, translateInputs } from './inputs.ts';

const WORKFLOWS = join('.github', 'workflows');
const USES = /SamKirkland\/FTP-Deploy-Action/i;
const KNOWN_INPUTS = [...TARGET_INPUTS, 'dry-run', 'dangerous-clean-slate', 'log-level'];
/** These decide how others are translated, so a variable can't stand for them. */
const FIXED_INPUTS = ['protocol', 'security', 'timeout', 'state-name', 'exclude', 'local-dir'];

interface Step {
  readonly where: string;
  /** What to call its target. */
  readonly name: string;
  readonly inputs: JsonObject;
  /** The `env` of the workflow, the job and the step. */
  readonly env: JsonObject;
  readonly followsCommands: boolean;
}

const fieldsOf = (value: unknown): JsonObject => (isObject(value) ? value : {});

async function stepsIn(file: string, label: string): Promise<Step[]> {
  const text = (await readSettingsText(file, label)) ?? '';
  if (!USES.test(text)) return [];
  const { parseDocument } = await import('yaml');
  // As text, a password of digits keeps its zeros.
  const document = parseDocument(text, { schema: 'failsafe' });
  const [error] = document.errors;
  if (error) {
    // The rest of the message quotes the line, which may hold a password.
    const problem = error.message.replace(/ at line \d.*/s, '');
    throw new EnmusterError('config', `${label}, line ${error.linePos?.[0].line}: this is not valid YAML. ${problem}.`);
  }
  const workflow = fieldsOf(document.toJS());
  return Object.entries(fieldsOf(workflow.jobs)).flatMap(([id, value]) => {
    const job = fieldsOf(value);
    const steps = Array.isArray(job.steps) ? job.steps.map(fieldsOf) : [];
    const environment = isObject(job.environment) ? job.environment.name : job.environment;
    return steps.flatMap((step, index): Step[] => {
      if (!USES.test(String(step.uses))) return [];
      const inputs = Object.entries(fieldsOf(step.with)).map(([key, each]) => [key.toLowerCase(), each]);
      const names = [step.id, environment, id].filter((name) => typeof name === 'string' && !name.includes('${{'));
      return [
        {
          where: `${label}, job "${id}"`,
          name: String(names[0]),
          inputs: Object.fromEntries(inputs),
          env: { ...fieldsOf(workflow.env), ...fieldsOf(job.env), ...fieldsOf(step.env) },
          followsCommands: steps.slice(0, index).some(({ run }) => run !== undefined),
        },
      ];
    });
  });
}

/** A secret or a variable becomes a variable of the same name. Any other expression becomes one called `fallback`. */
function withoutExpressions(text: string, env: JsonObject, fallback: () => string): string {
  return text.replace(/\$\{\{(.*?)\}\}/gs, (_, expression: string) => {
    const [, scope, name = ''] =
      /^\s*(secrets|vars|env|github)(?:\.|\[')([A-Za-z_]\w*)(?:'\])?\s*$/.exec(expression) ?? [];
    if (scope === 'github' && name === 'workspace') return '.';
    if (scope === 'env' && typeof env[name] === 'string') return withoutExpressions(env[name], {}, fallback);
    return reference(scope && scope !== 'github' ? name : fallback());
  });
}

function translateStep(step: Step, name: string, leftOver: Set<string>): { settings: JsonObject; record: string } {
  const { where, inputs, env } = step;
  if ('ftp-server' in inputs) {
    throw new EnmusterError('config', `${where}: this is version 3 of FTP-Deploy-Action, which runs git-ftp.`, {
      hint: 'Put its URL in Git with `git config git-ftp.url URL`, then run `git enmuster import git-ftp`.',
    });
  }
  for (const key of Object.keys(inputs).filter((each) => !KNOWN_INPUTS.includes(each)))
    leftOver.add(`${where}: "${key}" is no input of FTP-Deploy-Action.${didYouMean(key, KNOWN_INPUTS)}`);
  const input = (key: string): string | undefined => {
    const variable = () => {
      const made = `${name}_${key}`
        .toUpperCase()
        .replace(/\W+/g, '_')
        .replace(/^(?=\d)/, '_');
      leftOver.add(`${where}: GitHub works out "${key}" at each run. The variable ${made} stands for that.`);
      return made;
    };
    const value = withoutExpressions([inputs[key] ?? []].flat().join('\n'), env, variable).trim();
    if (hasReference(value) && FIXED_INPUTS.includes(key)) {
      const [problem, cure] = [
        `"${key}" is known only when the workflow runs.`,
        'Write its value out, then import again.',
      ];
      if (key === 'exclude' || key === 'local-dir') throw cannotCarry(where, problem, cure);
      throw new EnmusterError('config', `${where}: ${problem}`, { hint: cure });
    }
    return value || undefined;
  };
  const translated = translateInputs(input, where);
  for (const sentence of translated.leftOver) leftOver.add(sentence);

  const isSet = (key: string) => !/^(false)?$/i.test(String(inputs[key] ?? '').trim());
  if (isSet('dry-run')) leftOver.add(`${where}: "dry-run" is a flag here: push --dry-run.`);
  if (isSet('dangerous-clean-slate'))
    leftOver.add(`${where}: "dangerous-clean-slate" has no counterpart. \`git enmuster clean\` removes stray files.`);
  if (step.followsCommands)
    leftOver.add(`${where}: the steps before it. If they build the site, put them in "before".`);
  if (/^ftp(e?s):/.test(String(translated.settings.connection)) && input('security') === undefined)
    leftOver.add(
      'FTP-Deploy-Action checked no certificate by default. We do: if it is refused, the error shows how to pin it.',
    );
  if (translated.settings.source === undefined) {
    leftOver.add(
      'The workflow deployed a fresh checkout, where this folder may also hold files that Git ignores. ' +
        'To deploy only what is committed, take out "tracker", and name built folders in "include".',
    );
  }
  return translated;
}

export async function readWorkflows(cwd: string, named?: string): Promise<Translation | undefined> {
  const workflows = findUpwards(WORKFLOWS, cwd);
  const folder = workflows ? dirname(dirname(workflows)) : cwd;
  const names = workflows && !named ? (await readdir(workflows)).filter((name) => /\.ya?ml$/i.test(name)).sort() : [];
  const files = named ? [named] : names.map((name) => join(folder, WORKFLOWS, name));
  const found = await Promise.all(files.map((file) => stepsIn(file, relative(cwd, file))));
  const targets = new Map<string, JsonObject>();
  const records = new Map<string, RecordPlace>();
  const leftOver = new Set<string>();
  for (const [index, steps] of found.entries()) {
    for (const step of steps) {
      // Copies of a workflow differ by their file's name more often than by their job's.
      const isRepeated = found.some((others) => others !== steps && others.some(({ name }) => name === step.name));
      const name = freeName(isRepeated ? (names[index] as string).replace(/\.\w+$/, '') : step.name, targets);
      const { settings, record } = translateStep(step, name, leftOver);
      targets.set(name, settings);
      records.set(name, { file: record });
    }
  }
  if (targets.size === 0) return undefined;
  return { tool: 'ftp-deploy-action', folder, shared: {}, ...spellOut(targets), records, leftOver: [...leftOver] };
}
