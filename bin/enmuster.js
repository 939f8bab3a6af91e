#!/usr/bin/env node
// The package.json beside this file makes it CommonJS, which spares starting Node's module loader.
require('../dist/cli.cjs');
