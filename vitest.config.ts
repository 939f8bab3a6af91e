import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import NoSkips from './test/support/no-skips.ts';
import { quickTests } from './test/support/quick.ts';

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === 'quick' ? quickTests() : ['test/**/*.test.ts'],
    globalSetup: fileURLToPath(new URL('test/support/run-folder.ts', import.meta.url)),
    ...(process.env.CI === 'true' && { reporters: ['default', new NoSkips()] }),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 3,
  },
}));
