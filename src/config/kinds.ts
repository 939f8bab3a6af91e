/** The building blocks of a declaration: each knows its JSON Schema, its name in the manual, and how to read a value. */
import { isObject, type JsonObject } from './document.ts';
import { NOT_IN_USE, type SettingLocation } from './setting-location.ts';
import { didYouMean } from './suggest.ts';
import { expand } from './variables.ts';

export interface Kind<T> {
  readonly label: string;
  readonly schema: JsonObject;
  /** For an object, or a list of them. */
  readonly fields?: Fields;
  /** `undefined` stands for "not given". */
  read(value: unknown, place: SettingLocation): T | undefined;
}

export interface Field<T> {
  readonly kind: Kind<T>;
  /** One or two sentences, for the manual and for editors. */
  readonly about: string;
  /** As it would be written in the file. */
  readonly default?: unknown;
  readonly required?: true;
}

export type Fields = Readonly<Record<string, Field<unknown>>>;

export type Values<F extends Fields> = {
  readonly [K in keyof F]: F[K] extends Field<infer T>
    ? F[K] extends { default: unknown } | { required: true }
      ? T
      : T | undefined
    : never;
};

const VARIABLE = { type: 'string', pattern: '\\$\\{' };

/** Text that `convert` gets exactly as it was written. */
export function verbatim<T>(label: string, convert: (text: string, place: SettingLocation) => T | undefined): Kind<T> {
  return {
    label,
    schema: { type: 'string' },
    read: (value, place) =>
      typeof value === 'string' ? convert(value, place) : place.fail('it must be text in quotes.'),
  };
}

/** Text with its variables read and its ends trimmed. Empty text counts as not given. */
export function text<T>(
  label: string,
  convert: (text: string, place: SettingLocation) => T,
  expander = expand,
): Kind<T> {
  return verbatim(label, (written, place) => {
    const value = expander(written, place).trim();
    return value === '' ? undefined : convert(value, place);
  });
}

/** A number or a word, which may also stand in quotes or come from a variable. */
export function scalar<T>(
  label: string,
  schema: JsonObject,
  parse: (text: string) => T | undefined,
  wanted = label,
): Kind<T> {
  return {
    label,
    schema: { anyOf: [schema, VARIABLE] },
    read(value, place) {
      if (typeof value === 'object') place.fail(`it must be ${wanted}.`);
      const written = expand(String(value), place).trim();
      if (written === '') return undefined;
      const guess = Array.isArray(schema.enum) ? didYouMean(written, schema.enum.map(String)) : '';
      return parse(written) ?? place.fail(`it must be ${wanted}.${guess}`);
    },
  };
}

export const boolean = scalar(
  'boolean',
  { type: 'boolean' },
  (word) => (/^(true|1)$/i.test(word) ? true : /^(false|0)$/i.test(word) ? false : undefined),
  'true or false',
);

export function integer(minimum: number, maximum: number): Kind<number> {
  const parse = (digits: string) =>
    /^\d+$/.test(digits) && +digits >= minimum && +digits <= maximum ? +digits : undefined;
  const range = `${minimum} to ${maximum}`;
  return scalar(range, { type: 'integer', minimum, maximum }, parse, `a whole number from ${range}`);
}

export function oneOf<const T extends string>(...words: T[]): Kind<T> {
  const label = words.map((word) => `\`${word}\``).join(', ');
  const parse = (written: string) => words.find((word) => word === written.toLowerCase());
  return scalar(label, { enum: words }, parse, `one of ${words.map((word) => `"${word}"`).join(', ')}`);
}

/** One item alone stands for a list of one. */
export function list<T>(label: string, item: Kind<T>): Kind<T[]> {
  return {
    label,
    schema: { anyOf: [{ type: 'array', items: item.schema }, item.schema] },
    fields: item.fields,
    read: (value, place) =>
      (Array.isArray(value)
        ? value.map((each, index) => item.read(each, place.at(index)))
        : [item.read(value, place)]
      ).filter((each) => each !== undefined),
  };
}

export function object<const F extends Fields>(fields: F): Kind<Values<F>> {
  return {
    label: 'object',
    fields,
    schema: objectSchema(fields),
    read(value, place) {
      if (!isObject(value)) return place.fail('it must be an object, in { }.');
      checkKeys(value, fields, place);
      const entries = Object.entries(fields).map(([name, field]) => {
        const given = value[name] == null ? undefined : field.kind.read(value[name], place.at(name));
        if (given === undefined && field.required) place.fail(`"${name}" is missing.`);
        return [name, given ?? defaultOf(field, place)];
      });
      return Object.fromEntries(entries) as Values<F>;
    },
  };
}

export function defaultOf<T>(field: Field<T>, place: SettingLocation): T | undefined {
  return field.default === undefined ? undefined : field.kind.read(field.default, place);
}

export function objectSchema(fields: Fields): JsonObject {
  const properties = Object.entries(fields).map(([name, field]) => [
    name,
    { description: field.about, default: field.default, anyOf: [field.kind.schema, { type: 'null' }] },
  ]);
  const required = Object.keys(fields).filter((name) => fields[name]?.required);
  return {
    type: 'object',
    properties: Object.fromEntries(properties),
    ...(required.length > 0 && { required }),
    additionalProperties: false,
  };
}

/** What other tools call our settings. */
const OTHER_NAMES: Readonly<Record<string, string>> = {
  url: 'connection',
  host: 'connection',
  server: 'connection',
  port: 'connection',
  username: 'user',
  ignore: 'exclude',
  privatekey: 'key',
  syncroot: 'source',
};

function checkKeys(value: JsonObject, fields: Fields, place: SettingLocation): void {
  for (const key of Object.keys(value).filter((name) => !Object.hasOwn(fields, name))) {
    const meant = Object.hasOwn(OTHER_NAMES, key.toLowerCase()) ? OTHER_NAMES[key.toLowerCase()] : undefined;
    const guess = didYouMean(meant ?? key, Object.keys(fields));
    place
      .at(key)
      .fail(`there is no such setting.${guess}`, guess ? undefined : `Known here: ${Object.keys(fields).join(', ')}.`);
  }
}

/** Finds the mistakes that show without reading the environment. */
export function checkFields(value: JsonObject, fields: Fields, place: SettingLocation): void {
  checkKeys(value, fields, place);
  for (const [name, given] of Object.entries(value)) {
    try {
      if (given !== null) fields[name]?.kind.read(given, place.at(name));
    } catch (error) {
      if (error !== NOT_IN_USE) throw error;
    }
  }
}
