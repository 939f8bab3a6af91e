import { defineCommand, type Sections } from '../command.ts';

const DOCUMENTS = {
  man: async (sections: Sections) => (await import('../manual/man.ts')).manPage(sections),
  reference: async (sections: Sections) => (await import('../manual/reference.ts')).reference(sections),
  schema: async () => JSON.stringify((await import('../../config/schema.ts')).jsonSchema(), null, 2),
};

/** For the build. */
export const generate = defineCommand({
  name: 'generate',
  summary: 'Print a document that is made from the declarations',
  hidden: true,
  args: [{ name: 'DOCUMENT', choices: Object.keys(DOCUMENTS) }],
  async run(call) {
    call.relay(Buffer.from(`${await DOCUMENTS[call.args[0] as keyof typeof DOCUMENTS](call.sections)}\n`));
  },
});
