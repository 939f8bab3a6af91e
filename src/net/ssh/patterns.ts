/** OpenSSH's patterns: `*` is any text and `?` any character. */
export function matchesWildcard(pattern: string, text: string): boolean {
  let [inPattern, inText, star, resumeAt] = [0, 0, -1, 0];
  while (inText < text.length) {
    if (pattern[inPattern] === '*') [star, resumeAt] = [inPattern++, inText];
    else if (pattern[inPattern] === '?' || pattern[inPattern] === text[inText]) {
      inPattern++;
      inText++;
    } else if (star === -1) return false;
    else [inPattern, inText] = [star + 1, ++resumeAt];
  }
  return /^\**$/.test(pattern.slice(inPattern));
}

/** True if a pattern matches and none that starts with `!` does. Case is ignored. */
export function matchesList(patterns: readonly string[], name: string): boolean {
  const matches = (pattern: string) => matchesWildcard(pattern.toLowerCase(), name.toLowerCase());
  const excluded = patterns.some((pattern) => pattern.startsWith('!') && matches(pattern.slice(1)));
  return !excluded && patterns.some(matches);
}

/** Fills in ssh_config's `%h` and the like. */
export function expandTokens(text: string, tokens: Readonly<Record<string, string>>): string {
  return text.replace(/%(.)/g, (whole, token: string) => (token === '%' ? '%' : (tokens[token] ?? whole)));
}
