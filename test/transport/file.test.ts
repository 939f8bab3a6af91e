import { open } from '../../src/transport/file/index.ts';
import { tempFolder } from '../support/context.ts';
import { conformance } from './conformance.ts';

conformance('a local folder', {
  open,
  newSite() {
    const root = tempFolder();
    return { root, target: { connection: { scheme: 'file', path: root } } };
  },
});
