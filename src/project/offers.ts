import type { Job } from '../deploy/options.ts';

/** Something that `add` can do beyond what it was told. */
export interface Offer {
  /** One short line, worded as an order: "Install the PHP receiver". */
  readonly action: string;
  /** What a person needs to know to decide. */
  readonly reason: string;
  /** How to get the same by hand, for when nobody can be asked. */
  readonly byHand?: string;
}

/** Ask the user, or take every offer, or none. */
export type Answer = 'ask' | 'all' | 'none';

/** Puts offers to the user. Those that can't be put are added to `advice`. */
export class Offers {
  readonly advice: string[] = [];

  constructor(
    private readonly surroundings: Pick<Job, 'context' | 'emit'>,
    private readonly answer: Answer,
  ) {}

  /** Those that are taken. However many there are, they cost one answer. */
  async choose<T extends Offer>(candidates: readonly (T | undefined)[]): Promise<T[]> {
    const offers = candidates.filter((offer) => offer !== undefined);
    const { context, emit } = this.surroundings;
    const [first, second] = offers;
    if (this.answer === 'all') {
      for (const { reason } of offers) emit?.({ type: 'note', message: oneLine(reason) });
      return offers;
    }
    if (!first || this.answer === 'none' || !context.prompter) {
      this.advice.push(...offers.map(({ reason, byHand }) => [reason, byHand ?? []].flat().join('\n')));
      return [];
    }
    if (!second) return (await context.prompter.confirm(`${first.action}?\n${first.reason}`, true)) ? offers : [];
    const ticked = await context.prompter.pick(
      [...offers.map(({ reason }) => reason), 'Do these?'].join('\n'),
      offers.map(({ action }) => ({ value: action, label: action })),
    );
    return offers.filter(({ action }) => ticked.includes(action));
  }
}

/** Notes and warnings show a line feed as an escape. */
export function oneLine(...parts: readonly (string | undefined)[]): string {
  return parts
    .filter(Boolean)
    .join(' ')
    .replace(/\s*\n\s*/g, ' ');
}

/** A line for each, as it would stand in the config. */
export function settingLines(settings: Readonly<Record<string, unknown>>): string {
  const written = (value: unknown) =>
    Array.isArray(value) ? `[${value.map((each) => JSON.stringify(each)).join(', ')}]` : JSON.stringify(value);
  return Object.entries(settings)
    .map(([name, value]) => `  "${name}": ${written(value)}`)
    .join(',\n');
}
