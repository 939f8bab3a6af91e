import type { JsonObject } from './document.ts';
import { objectSchema } from './kinds.ts';
import { SETTINGS } from './settings.ts';

/** The JSON Schema of `.enmuster.env`, for editors. */
export function jsonSchema(): JsonObject {
  const settings = { $ref: '#/definitions/settings' };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Enmuster targets (.enmuster.env)',
    type: 'object',
    allowComments: true,
    allowTrailingCommas: true,
    properties: {
      $schema: { type: 'string' },
      '*': { description: 'Settings that every target inherits.', allOf: [settings] },
    },
    additionalProperties: {
      anyOf: [
        { type: 'string', description: "A target's connection." },
        { type: 'array', items: { type: 'string' }, minItems: 1, description: 'A group of targets.' },
        settings,
      ],
    },
    definitions: { settings: objectSchema(SETTINGS) },
  };
}
