import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { jsonSchema } from '../../src/config/schema.ts';
import { SECTIONS, SETTINGS } from '../../src/config/settings.ts';
import { ROOT } from '../support/cli.ts';
import { project } from './support.ts';

const MANUAL = join(ROOT, 'docs/configuration.md');

function rowsOf(fields, prefix = '') {
  return Object.entries(fields).flatMap(([name, { kind, about, required, default: value }]) => {
    const shown = required ? 'required' : value === undefined || typeof value === 'object' ? '' : `\`${value}\``;
    const inner = `${name}${kind.label === 'objects' ? '[]' : ''}.`;
    return [`| \`${prefix}${name}\` | ${kind.label} | ${shown} | ${about} |`, ...rowsOf(kind.fields ?? {}, inner)];
  });
}

test("the manual's tables of settings are current", async () => {
  const head = '| Setting | Value | Default | Meaning |\n| --- | --- | --- | --- |';
  const tables = Object.entries(SECTIONS).map(
    ([title, fields]) => `\n### ${title}\n\n${head}\n${rowsOf(fields).join('\n')}\n`,
  );
  const [before, , after] = readFileSync(MANUAL, 'utf8').split(/(?<=-u -->\n)([\s\S]*)(?=<!-- End)/);
  await expect(`${before}${tables.join('')}\n${after}`).toMatchFileSnapshot(MANUAL);
});

test("the manual's example loads", async () => {
  const example = /```jsonc\n(.*?)```/s.exec(readFileSync(MANUAL, 'utf8'))[1];
  const [{ targets }] = await project(example, { env: { PRODUCTION_PASSWORD: 'x' } }).select(['everywhere']);
  expect(targets.map(({ live }) => live)).toEqual([false, true]);
});

test('the JSON Schema describes every setting, and allows no other', () => {
  const { properties, additionalProperties } = JSON.parse(JSON.stringify(jsonSchema())).definitions.settings;
  expect(Object.keys(properties)).toEqual(Object.keys(SETTINGS));
  expect(additionalProperties).toBe(false);
  expect(properties.symlinks).toMatchObject({ default: 'follow', description: expect.any(String) });
  expect(JSON.stringify(properties.symlinks)).toContain('"enum":["follow","keep","skip"]');
});

test('.envrc.example names every variable that the source reads by name', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const source = files.map((file) => readFileSync(join(ROOT, 'src', file), 'utf8')).join('');
  const names = new Set([...source.matchAll(/\benv\.(?!GIT_)([A-Z][A-Z_]+)\b/g)].map((match) => match[1]));
  const example = readFileSync(join(ROOT, '.envrc.example'), 'utf8');
  expect(names).toContain('ENMUSTER_PASSWORD');
  expect([...names].filter((name) => !new RegExp(`\\b${name}\\b`).test(example))).toEqual([]);
});
