import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { lacks } from '../../servers/host.ts';
import { RECEIVER_FILE } from '../../servers/receiver.ts';

const file = fileURLToPath(RECEIVER_FILE);
const run = (program, ...args) => spawnSync(program, args, { encoding: 'utf8' });
const php = (code) => JSON.parse(run('php', '-r', code, file).stdout);

const PHP_8_TOKENS = /^T_(MATCH|NULLSAFE_OBJECT_OPERATOR|ATTRIBUTE|ENUM|READONLY)$/;
const PHP_8_FUNCTIONS =
  /^(str_(contains|starts_with|ends_with|[id].crement)|array_(is_list|find.*|any|all|first|last)|get_(debug_type|resource_id)|fdiv|f(data)?sync|preg_last_error_msg|json_validate|ini_parse_quantity|memory_reset_peak_usage|openssl_(cms_.*|cipher_key_length))$/;
const PHP_8_SYNTAX = {
  'a union, mixed, never or static type': /function \w*\([^)]*(\w\|\w|\bmixed )|\): (\??\w+\||mixed|never|static)/,
  'a promoted property': /__construct\([^)]*\b(public|protected|private) /,
  'a catch without a variable': /catch \([\w\\| ]+\)/,
  'throw as an expression': /(\?\??|\?:|=>|&&|\|\|) throw /,
  'a named argument': /[(,] ?[a-z]\w*: /,
  'a comma after the last parameter': /(function \w*|use )\([^)]*,\s*\)/,
  'a first-class callable': /\(\.\.\.\)/,
  "an object's ::class": /\$\w+::class/,
  'an 0o number': /\b0o\d/,
};

describe.skipIf(lacks('php', 'phpcs'))('the receiver file', () => {
  test('passes php -l and PSR-12', () => {
    expect(run('php', '-l', file)).toMatchObject({ status: 0, stderr: '' });
    expect(run('phpcs', '--standard=PSR12', file)).toMatchObject({ status: 0, stdout: '' });
  });

  test('has none of the syntax that PHP 7.4 lacks', () => {
    const tokens = php(`echo json_encode(array_map(
      fn ($t) => is_array($t) ? [token_name($t[0]), $t[1]] : ['', $t], token_get_all(file_get_contents($argv[1]))));`);
    expect(tokens.filter(([name]) => PHP_8_TOKENS.test(name))).toEqual([]);
    const code = tokens.map(([name, text]) => (/COMMENT|ENCAPSED/.test(name) ? '' : text)).join('');
    expect(code).toContain('declare(strict_types=1);');
    expect(Object.keys(PHP_8_SYNTAX).filter((name) => PHP_8_SYNTAX[name].test(code))).toEqual([]);
  });

  test('calls only functions of PHP 7.4, and of no extension beyond openssl, zlib, hash and json', () => {
    const text = readFileSync(file, 'utf8');
    const extensions = php(`echo json_encode(array_map(
      fn ($name) => [$name, (new ReflectionFunction($name))->getExtensionName()], get_defined_functions()['internal']));`);
    const used = extensions.filter(([name]) => new RegExp(`(?<![\\w>:$]|function )${name}\\(`).test(text));
    expect(used.filter(([name]) => PHP_8_FUNCTIONS.test(name))).toEqual([]);
    // Part of every PHP, but for OPcache, which the receiver asks for before use.
    const allowed = ['Core', 'standard', 'date', 'pcre', 'random', 'Zend OPcache', 'openssl', 'zlib', 'hash', 'json'];
    expect(used.length).toBeGreaterThan(50);
    expect(used.filter(([, extension]) => !allowed.includes(extension))).toEqual([]);
  });
});
