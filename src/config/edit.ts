/** Changes a config file in place. All but the changed settings stays as it was: comments, layout, encoding and mode. */
import { chmod, realpath, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { findNodeAtLocation, type JSONPath } from 'jsonc-parser';
import { EnmusterError, messageOf } from '../base/errors.ts';
import { writeAtomically } from '../base/files.ts';
import { decodeWithFormat, encodeTextFile } from '../base/text-file.ts';
import { configOf } from './config.ts';
import { type JsonObject, parseDocument, parseObject, readSettingsFile } from './document.ts';
import { removeValue, setValue } from './json-edit.ts';

/** Makes the file and the target if need be. `undefined` removes a setting. Values are written as given, `${…}` too. */
export async function setSettings(file: string, target: string, values: JsonObject): Promise<void> {
  await editConfig(file, (text) => withSettings(text, target, values));
}

/** Also takes it out of its groups, and removes a group that this leaves empty. */
export async function removeTarget(file: string, target: string): Promise<void> {
  await editConfig(file, (text) => withoutTarget(text, target));
}

export function withSettings(original: string, target: string, values: JsonObject): string {
  let text = parseObject(original, '') ? original : `${original.replace(/(?<=[^\n])$/, '\n')}{\n}\n`;
  const node = nodeAt(text, [target]);
  if (!node) return setValue(text, [target], values);
  if (node.type === 'array') throw new EnmusterError('config', `"${target}" is a group, which has no settings.`);
  if (node.type === 'string') return setValue(text, [target], { connection: node.value, ...values });
  for (const [key, value] of Object.entries(values)) {
    text = value === undefined ? removeValue(text, [target, key]) : setValue(text, [target, key], value);
  }
  return text;
}

function withoutTarget(original: string, target: string): string {
  let text = removeValue(original, [target]);
  for (const group of Object.keys(parseDocument(text, '').values)) {
    const node = nodeAt(text, [group]);
    const members = node?.type === 'array' ? (node.children ?? []).map(({ value }) => value) : [];
    if (members.length > 0 && members.every((member) => member === target)) text = withoutTarget(text, group);
    else
      for (let index = members.length; index-- > 0; )
        if (members[index] === target) text = removeValue(text, [group, index]);
  }
  return text;
}

function nodeAt(text: string, path: JSONPath) {
  const root = parseObject(text, '');
  return root && findNodeAtLocation(root, path);
}

/** Refuses to write what could not be loaded again. */
export async function editConfig(file: string, change: (text: string) => string): Promise<void> {
  const bytes = await readSettingsFile(file);
  const { text, format } = decodeWithFormat(bytes ?? Buffer.alloc(0), file);
  parseObject(text, file);
  const changed = change(text);
  configOf(parseDocument(changed, file), dirname(file));
  try {
    const real = bytes ? await realpath(file) : file;
    const mode = bytes && (await stat(real)).mode & 0o777;
    await writeAtomically(real, encodeTextFile(changed, format), mode);
    // The umask applies to a new file.
    if (mode !== undefined) await chmod(real, mode);
  } catch (error) {
    throw new EnmusterError('local-file', `Can't write ${file}: ${messageOf(error)}`, { path: file, cause: error });
  }
}
