import { describe, expect, test } from 'vitest';
import { EnmusterError, loadTarget } from '../../src/index.ts';
import { project, SITE } from './project.ts';

describe('the library', () => {
  const load = (site, name, env) => loadTarget(name, { cwd: site.folder, env: { ...site.env, ...env } });

  test('plans, pushes, reports and rolls back', async () => {
    const site = project();
    const target = await load(site);
    expect(await target.plan()).toMatchObject({ dryRun: true, counts: { added: 2 } });
    expect(site.hosted()).toEqual({});
    const events = [];
    await target.push({ onEvent: (event) => events.push(event.type) });
    expect(events).toEqual(expect.arrayContaining(['phase', 'plan', 'progress']));
    site.commit({ 'index.html': 'second' });
    expect((await target.status()).upToDate).toBe(false);
    await target.push();
    expect((await target.history()).deploys).toHaveLength(2);
    await target.rollback({ yes: true });
    expect(site.hosted()).toEqual(SITE);
  });

  test('a signal, or a listener that throws, stops a push and unlocks', async () => {
    const site = project();
    const target = await load(site);
    const stop = new AbortController();
    const atStage = (act) => (event) => event.phase === 'stage' && act();
    await expect(target.push({ signal: stop.signal, onEvent: atStage(() => stop.abort()) })).rejects.toMatchObject({
      kind: 'interrupted',
    });
    await expect(target.push({ onEvent: atStage(() => JSON.parse('')) })).rejects.toMatchObject({
      cause: expect.any(SyntaxError),
    });
    expect((await target.status()).lock).toBeUndefined();
    expect(site.hosted()).toEqual({});
  });

  test('failures are typed, and secrets are masked even when a script prints one in pieces', async () => {
    const before = 'printf %s "${API_TOKEN}" | head -c 4; sleep 0.1; printf %s "${API_TOKEN}" | tail -c +5; exit 1';
    const site = project({ a: { before }, b: {}, both: ['a', 'b'] });
    await expect(load(site, 'both', { API_TOKEN: 'x' })).rejects.toMatchObject({ kind: 'usage' });
    const target = await load(site, 'a', { API_TOKEN: 'hunter-two' });
    let output = '';
    const onEvent = (event) => {
      output += event.text ?? '';
    };
    const error = await target.push({ onEvent }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(EnmusterError);
    expect(error).toMatchObject({ exitCode: 9, details: { target: 'a' } });
    expect(output).toBe('***\n');
  });
});
