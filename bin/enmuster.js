#!/usr/bin/env node
// The package.json beside this file makes it CommonJS, which spares starting Node's module loader.
try {
  require('../dist/start.cjs');
} catch (error) {
  if (error.code !== 'MODULE_NOT_FOUND' || !error.message.includes('../dist/start.cjs')) throw error;
  console.error('This copy of Enmuster was never built. An install from Git builds it, unless scripts are turned off.');
  console.error('Install it again with --ignore-scripts=false, or in a clone run `npm run prepare`.');
  process.exitCode = 1;
}
