import { withVariables } from '../base/programs.ts';
import { isSyntaxToCmd, syntaxProblem } from '../base/windows.ts';
import type { SettingLocation } from './setting-location.ts';

/** `$${` (a literal `${`), `${NAME}`, `${NAME:-fallback}`, or a `${` that is none of these. */
const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?/g;
const SECRET_NAME = /pass|secret|token|key$/i;

export function hasVariables(text: string): boolean {
  return /(?<!\$)\$\{/.test(text);
}

/** Makes text that `expand` gives back unchanged. */
export function escapeVariables(text: string): string {
  return text.replaceAll('${', () => '$${');
}

/** The text with each variable replaced by as many `_`, and so the same offsets. */
export function blankVariables(text: string): string {
  return text.replace(REFERENCE, (reference) => '_'.repeat(reference.length));
}

/** What is written in the file itself, fallbacks included. */
export function withoutVariables(text: string): string {
  return text.replace(REFERENCE, (reference, name?: string, fallback = '') => (name ? fallback : reference));
}

/** A variable's value is never expanded again. */
export function expand(text: string, place: SettingLocation, encode = (value: string) => value): string {
  return text.replace(REFERENCE, (reference, name?: string, fallback?: string) => {
    if (reference === '$${') return '${';
    if (!name) place.fail('a variable is written ${NAME} or ${NAME:-fallback}.', 'Write $${ for a literal ${.');
    return encode(read(name, fallback, place));
  });
}

/** An empty value is refused too: CI gives one for a secret that was never defined. */
function read(name: string, fallback: string | undefined, place: SettingLocation): string {
  const { env, conceal } = place.inUse();
  const value = env[name];
  if (typeof value === 'string' && value !== '') {
    if (SECRET_NAME.test(name) && !/^([/~.]|[a-z]:\\)\S*$/i.test(value)) conceal(value);
    return value;
  }
  return (
    fallback ??
    place.fail(
      `the variable ${name} is ${value === '' ? 'empty' : 'not set'}.`,
      SECRET_NAME.test(name)
        ? `Set ${name} in the environment. To make it optional, write \${${name}:-}.`
        : `Set ${name} in the environment, or give a fallback: \${${name}:-value}.`,
    )
  );
}

/**
 * A value is never pasted into a command, where it could run as code: the reference stays, for the shell to read.
 * A command for the host starts by setting the variables. Those that a deploy sets (`ENMUSTER_…`) are not known yet.
 */
export function expandCommand(text: string, place: SettingLocation, side: 'here' | 'host'): string {
  const variables = new Map<string, string>();
  const command = text.replace(
    REFERENCE,
    (reference, name: string | undefined, fallback: string | undefined, at: number) => {
      if (reference === '$${') return '${';
      if (!name) return reference;
      const value = name.startsWith('ENMUSTER_') ? undefined : read(name, fallback, place);
      if (side === 'host') {
        if (value !== undefined) variables.set(name, value);
        return reference;
      }
      if (process.platform !== 'win32') return reference;
      if (value !== undefined && !place.inUse().env[name]) return value;
      if (isSyntaxToCmd(value ?? '', text.slice(0, at))) {
        const { message, hint } = syntaxProblem(name);
        place.fail(message, hint);
      }
      return `%${name}%`;
    },
  );
  return withVariables(command, variables);
}
