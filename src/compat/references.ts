import { escapeVariables } from '../config/variables.ts';

/** No file of settings can hold a zero byte, so it marks a variable until the text around it has been escaped. */
const MARKED = /\0(\w+)\0/g;

/** Stands for a variable within text that is otherwise literal. */
export function reference(name: string): string {
  return `\0${name}\0`;
}

export function hasReference(text: string): boolean {
  return text.includes('\0');
}

/** Settings with references as `.enmuster.env` spells them, and the names of their variables. */
export function spellOut<T>(settings: ReadonlyMap<string, T>): { targets: Map<string, T>; variables: string[] } {
  const variables = new Set<string>();
  const spell = (_: string, each: unknown) =>
    typeof each === 'string'
      ? escapeVariables(each).replace(MARKED, (_, name: string) => {
          variables.add(name);
          return `\${${name}}`;
        })
      : each;
  const targets = new Map(
    [...settings].map(([name, own]): [string, T] => [name, JSON.parse(JSON.stringify(own, spell))]),
  );
  return { targets, variables: [...variables] };
}
