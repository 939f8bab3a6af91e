/** Splits as ssh_config does: at spaces outside quotes, up to a `#` comment. A Windows path keeps its backslashes. */
export function splitWords(text: string): string[] {
  const words = text.match(/(?:\\["'\\ ]|"(?:\\["\\]|[^"])*"|'[^']*'|\S)+/g) ?? [];
  const comment = words.findIndex((word) => word.startsWith('#'));
  const unquote = (word: string) =>
    word.replace(
      /\\(["'\\ ])|"((?:\\["\\]|[^"])*)"|'([^']*)'/g,
      (_, escaped?: string, double?: string, single?: string) =>
        escaped ?? single ?? double?.replace(/\\(["\\])/g, '$1') ?? '',
    );
  return words.slice(0, comment === -1 ? undefined : comment).map(unquote);
}
