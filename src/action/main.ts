/** The GitHub Action: runs the command beside this file with `--json`, and reports in GitHub's terms. */
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { appendFileSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { collect } from '../base/content.ts';
import { asEnmusterError, EnmusterError } from '../base/errors.ts';
import { type Plan, planOf } from './plan.ts';
import { annotation, describe, outputsOf, type Report, resultLines } from './report.ts';

const { env } = process;
const input = (name: string) => env[`INPUT_${name.toUpperCase().replaceAll('-', '_')}`]?.trim() || undefined;
const print = (lines: readonly string[]) => process.stdout.write(lines.map((line) => `${line}\n`).join(''));

async function push(plan: Plan): Promise<Report & { exitCode: number }> {
  const cwd = resolve(env.GITHUB_WORKSPACE ?? '.', input('working-directory') ?? '.');
  if (!existsSync(cwd))
    throw new EnmusterError('config', `In the workflow: "working-directory" ${cwd} does not exist.`);
  // Paths start at the config's folder. A name like this one is never deployed.
  const config = plan.config === undefined ? undefined : join(cwd, `.enmuster-action-${process.pid}.env`);
  const args = ['push', ...plan.args, '--json', ...(config ? [`--config=${basename(config)}`] : [])];
  const inherited = Object.entries(env).filter(([name]) => !name.startsWith('INPUT_'));
  try {
    if (config) writeFileSync(config, plan.config as string);
    const child = spawn(process.execPath, [join(dirname(process.argv[1] as string), 'cli.cjs'), ...args], {
      cwd,
      env: { ...Object.fromEntries(inherited), ...plan.env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    // A cancelled job gets the time to unlock the host.
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => child.kill(signal));
    child.stderr.pipe(process.stdout, { end: false });
    const [json] = await Promise.all([collect(child.stdout), once(child, 'close')]);
    if (json.length === 0) throw new EnmusterError('other', 'The deploy was killed. The next one clears up after it.');
    return JSON.parse(json.toString());
  } finally {
    if (config) rmSync(config, { force: true });
  }
}

async function main(): Promise<void> {
  // The runner obeys lines that start with `::`, and these hold file names and the output of scripts.
  const token = randomUUID();
  print([`::stop-commands::${token}`]);
  let report: Report & { exitCode: number };
  try {
    const plan = planOf(input);
    const pushed = await push(plan);
    report = { ...pushed, warnings: [...plan.warnings.map((message) => ({ message })), ...pushed.warnings] };
  } catch (thrown) {
    const { message, details, exitCode } = asEnmusterError(thrown);
    report = { results: [], warnings: [], errors: [{ ...details, message }], exitCode };
  }
  print(report.results.flatMap((result) => resultLines(result, input('log-level') !== 'minimal')));
  const hasConfig = input('target') !== undefined;
  print([
    `::${token}::`,
    ...report.warnings.map((warning) => annotation('warning', describe(warning, hasConfig))),
    ...report.errors.map((error) => annotation('error', describe(error, hasConfig))),
  ]);
  const outputs = Object.entries(outputsOf(report, env.GITHUB_SHA)).map(([name, value]) => `${name}=${value}\n`);
  if (env.GITHUB_OUTPUT) appendFileSync(env.GITHUB_OUTPUT, outputs.join(''));
  process.exitCode = report.exitCode;
}

void main();
