import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { watchCompiledCode } from '../support/compiled-code.ts';
import { tempFolder } from '../support/context.ts';
import { project } from './project.ts';

test('the second push keeps its compiled code, which is used only while it is whole and private', async () => {
  const site = project();
  const env = { XDG_CACHE_HOME: tempFolder() };
  const folder = join(env.XDG_CACHE_HOME, 'enmuster/code-v1');
  const file = join(folder, 'cli');
  const run = async (line = 'push') => expect(await site.run(line, { env })).toMatchObject({ code: 0 });

  await run('push --dry-run');
  expect(existsSync(folder)).toBe(false);
  await run();
  expect(readdirSync(folder)).toEqual([]);
  await run();
  const kept = readFileSync(file);
  site.commit({ 'index.html': 'second' });
  await run();
  expect([site.hosted()['index.html'], readFileSync(file).equals(kept)]).toEqual(['second', true]);

  const damaged = Buffer.from(kept).fill(7, 200);
  writeFileSync(file, damaged);
  await run();
  expect(readFileSync(file).equals(damaged)).toBe(false);

  writeFileSync(file, damaged);
  chmodSync(folder, 0o777);
  await run();
  expect(readFileSync(file).equals(damaged)).toBe(true);
});

test("a machine's first push starts from the build's code, and a large one leaves code that the next can use", async () => {
  const [site, { env, taken }] = [project(), watchCompiledCode()];
  const run = async () => {
    expect(await site.run('push -q', { env })).toMatchObject({ code: 0, stderr: '' });
    return taken();
  };
  expect(await run()).toEqual(['cli']);
  site.commit(Object.fromEntries(Array.from({ length: 500 }, (_, n) => [`news/${n}.html`, `News ${n}`])));
  expect(await run()).toEqual([]);
  expect(await run()).toEqual(['cli']);
});
