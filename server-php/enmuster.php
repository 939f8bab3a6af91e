<?php

/**
 * The Enmuster receiver: lets `git enmuster push` deploy to this host over HTTP. It needs PHP 7.4 or later with
 * openssl and zlib, and holds no secret. MIT licence.
 *
 * `git enmuster server install TARGET --url SITE_URL` sets it up. To do that by hand:
 *
 *  1. Make a data folder outside the web root that PHP can write, and put its path in DATA_DIR below.
 *  2. For each person who may deploy, save the output of `git enmuster key` there as <client>.pem.
 *  3. For each project, put there a link to the site's folder, or a text file with its path, named <project>.
 *  4. Upload this file as enmuster-<32 random hex digits>.php, and give its URL as a target's "connection".
 *
 * See docs/receiver.md and docs/receiver-protocol.md in the Enmuster package.
 */

// Being one file is the point of the receiver.
// phpcs:disable PSR1.Classes.ClassDeclaration.MultipleClasses, PSR1.Files.SideEffects

declare(strict_types=1);

namespace Enmuster;

use RuntimeException;
use Throwable;

/** Absolute, or relative to the folder of this file. */
const DATA_DIR = '../enmuster-data';

const MAGIC = 'ENMUSTER';
const PROTOCOL = 1;
const REQUEST_BYTES = 8 * 1024 * 1024;
const SESSION_SECONDS = 1800;
const LISTING_ENTRIES = 500000;

/** The caller has not proved who it is. The message goes to PHP's error log, never to the caller. */
final class Refusal extends RuntimeException
{
}

/** For calls that can fail without a warning. */
function ensure(bool $succeeded, string $otherwise = 'The file system refused'): void
{
    if (!$succeeded) {
        throw new RuntimeException($otherwise);
    }
}

function isWithin(string $path, string $folder): bool
{
    return $path === $folder || strpos($path, rtrim($folder, '/') . '/') === 0;
}

/** The real path, as far as it exists. A relative one starts at $base. */
function resolve(string $path, string $base = ''): string
{
    if ($base !== '' && !preg_match('~^([A-Za-z]:)?[/\\\\]~', $path)) {
        $path = "$base/$path";
    }
    $real = @realpath($path);
    if ($real !== false) {
        return strtr($real, DIRECTORY_SEPARATOR, '/');
    }
    ensure(dirname($path) !== $path && basename($path) !== '..', 'PHP cannot reach the path');
    return rtrim(resolve(dirname($path)), '/') . '/' . basename($path);
}

/** lstat(), or null where absence is proved. */
function inspect(string $file): ?array
{
    clearstatcache();
    $stat = @lstat($file);
    if ($stat !== false) {
        return $stat;
    }
    // lstat() gives no cause, and a folder that may not be entered must not pass for an empty one.
    try {
        closedir(opendir($file));
    } catch (RuntimeException $error) {
        if (preg_match('~: (No such file or directory|Not a directory)$|\(code: [23]\)$~', $error->getMessage())) {
            return null;
        }
        // Under open_basedir, a path below a file is reported as forbidden.
        if (dirname($file) !== $file && in_array(kindOf(inspect(dirname($file))), [null, 'file'], true)) {
            return null;
        }
        throw $error;
    }
    return lstat($file);
}

function kindOf(?array $stat): ?string
{
    return $stat === null ? null : [0040000 => 'folder', 0120000 => 'link'][$stat['mode'] & 0170000] ?? 'file';
}

/** @return string[] in byte order */
function namesIn(string $folder): array
{
    $names = [];
    $handle = opendir($folder);
    while (($name = readdir($handle)) !== false) {
        if ($name !== '.' && $name !== '..') {
            $names[] = $name;
            ensure(count($names) <= LISTING_ENTRIES, 'The folder holds more than ' . LISTING_ENTRIES . ' entries');
        }
    }
    closedir($handle);
    sort($names, SORT_STRING);
    return $names;
}

/** Returns the one before. Some hosts disable the function. */
function setUmask(int $mask): int
{
    return function_exists('umask') ? umask($mask) : 0022;
}

function setMode(string $file, int $mode): bool
{
    return function_exists('chmod') && @chmod($file, $mode & 0777);
}

function setTime(string $file, int $time): bool
{
    return function_exists('touch') && @touch($file, $time);
}

/** @return resource a file that, if it is new, has no more than these permissions from its first moment */
function openWithMode(string $file, string $access, int $mode = 0600)
{
    $umask = setUmask(~$mode & 0777);
    try {
        $staysWide = !function_exists('umask') && !file_exists($file);
        $handle = fopen($file, $access);
        if ($staysWide) {
            setMode($file, $mode);
        }
        return $handle;
    } finally {
        setUmask($umask);
    }
}

/** @param resource $handle */
function readRange($handle, int $offset, int $size): string
{
    // PHP's own buffer would make it a system call for every 8 KB.
    if (function_exists('stream_set_read_buffer')) {
        stream_set_read_buffer($handle, 0);
    }
    fseek($handle, $offset);
    return $size > 0 ? stream_get_contents($handle, $size) : '';
}

/** @param resource $handle */
function writeAll($handle, string $bytes): void
{
    $written = fwrite($handle, $bytes);
    ensure($written === strlen($bytes) && fflush($handle), 'No space left on device');
}

/** Encryption and the layout of messages. */
final class Wire
{
    /** AES-256-GCM. No key is used twice with one counter. */
    public static function seal(string $key, int $counter, string $plain, string $header = ''): string
    {
        $nonce = pack('x8N', $counter);
        return openssl_encrypt($plain, 'aes-256-gcm', $key, OPENSSL_RAW_DATA, $nonce, $tag, $header) . $tag;
    }

    public static function unseal(string $key, int $counter, string $sealed, string $header = ''): string
    {
        $nonce = pack('x8N', $counter);
        [$text, $tag] = [substr($sealed, 0, -16), substr($sealed, -16)];
        // OpenSSL would accept a shortened tag.
        $plain = strlen($sealed) > 16
            ? openssl_decrypt($text, 'aes-256-gcm', $key, OPENSSL_RAW_DATA, $nonce, $tag, $header)
            : false;
        if ($plain === false) {
            throw new Refusal('the request was altered, or is from an unknown session');
        }
        return $plain;
    }

    public static function derive(string $key, string $purpose): string
    {
        return hash_hmac('sha256', $purpose, $key, true);
    }

    public static function join(string ...$fields): string
    {
        return implode('', array_map(fn (string $field): string => pack('N', strlen($field)) . $field, $fields));
    }

    /** @return string[] exactly $count fields */
    public static function split(string $bytes, int $count): array
    {
        $fields = [];
        for ($at = 0; count($fields) < $count && $at + 4 <= strlen($bytes); $at += 4 + $length) {
            $length = unpack('N', $bytes, $at)[1] & 0x7fffffff;
            $fields[] = (string) substr($bytes, $at + 4, $length);
        }
        if (count($fields) !== $count || $at !== strlen($bytes)) {
            throw new Refusal('the request is malformed');
        }
        return $fields;
    }

    public static function json(array $value): string
    {
        $flags = JSON_UNESCAPED_SLASHES | JSON_UNESCAPED_UNICODE | JSON_INVALID_UTF8_SUBSTITUTE;
        return json_encode($value, $flags | JSON_THROW_ON_ERROR);
    }

    public static function pack(array $head, string $data): string
    {
        $sample = (string) substr($data, intdiv(strlen($data), 2), 16384);
        $shrinks = strlen(gzdeflate($sample, 1)) < 0.9 * strlen($sample);
        return self::join(gzdeflate(self::json($head), 1), $shrinks ? gzdeflate($data, 1) : '', $shrinks ? '' : $data);
    }

    /** @return array{array, string} the head and the data, neither of which may unpack past $limit */
    public static function unpack(string $message, int $limit): array
    {
        [$head, $deflated, $stored] = self::split($message, 3);
        $json = @gzinflate($head, $limit);
        $data = $deflated === '' ? '' : @gzinflate($deflated, $limit);
        $fits = $json !== false && $data !== false && strlen($json) + strlen($data) + strlen($stored) <= $limit;
        ensure($fits, "The request unpacks to more than $limit bytes");
        $data .= $stored;
        return [json_decode($json, true, 16, JSON_THROW_ON_ERROR), $data];
    }
}

/** The clients' keys, the projects, and the receiver's own secrets. */
final class DataFolder
{
    /** Starts each secret file, so that a web server that reaches one runs it rather than shows it. */
    public const GUARD = "<?php exit; // Enmuster receiver, format 1 ?>\n";

    public string $outer;
    public string $path;

    public function __construct()
    {
        $this->outer = $this->path = resolve(DATA_DIR, __DIR__);
        // A name that this file doesn't hold keeps the data safe even inside the web root.
        foreach (preg_grep('~^private-[0-9a-f]{32}$~', namesIn($this->outer)) as $name) {
            $this->path = "$this->outer/$name";
        }
    }

    /** @return array{string, string} the name and text of the .pem whose key made the signature */
    public function signerOf(string $text, string $signature): array
    {
        foreach (preg_grep('~\.pem$~', namesIn($this->path)) as $name) {
            $pem = $this->clientKey($name);
            $key = strpos($pem, '-----BEGIN ') === false ? false : @openssl_pkey_get_public(strstr($pem, '-----'));
            if ($key !== false && @openssl_verify($text, $signature, $key, OPENSSL_ALGO_SHA256) === 1) {
                return [$name, $pem];
            }
        }
        throw new Refusal("no .pem in $this->outer holds the client's key");
    }

    public function clientKey(string $name): string
    {
        return (string) @file_get_contents("$this->path/$name");
    }

    /** The receiver's private key as PEM, made on first use. */
    public function ownKey(): string
    {
        $handle = openWithMode("$this->path/receiver-key.php", 'c+b');
        flock($handle, LOCK_EX);
        $pem = strstr(stream_get_contents($handle), '-----BEGIN');
        if ($pem === false) {
            // Some hosts have no openssl.cnf, and with the usual one PHP leaves a .rnd in the home folder.
            $options = ['config' => "$this->path/openssl.tmp", 'private_key_bits' => 3072];
            file_put_contents($options['config'], 'RANDFILE = "' . addcslashes($this->path, '"\\') . '/random.tmp"');
            $key = @openssl_pkey_new($options + ['private_key_type' => OPENSSL_KEYTYPE_RSA]);
            ensure($key !== false && @openssl_pkey_export($key, $pem, null, $options), 'OpenSSL made no key');
            @unlink($options['config']);
            @unlink("$this->path/random.tmp");
            writeAll(openWithMode("$this->path/receiver.pub", 'wb', 0644), openssl_pkey_get_details($key)['key']);
            rewind($handle);
            try {
                writeAll($handle, self::GUARD . $pem);
            } catch (RuntimeException $error) {
                ftruncate($handle, 0);
                throw $error;
            }
        }
        fclose($handle);
        return $pem;
    }

    /** The user id that PHP runs as, read from a file of its making, as the posix extension is often missing. */
    public function account(): int
    {
        return stat("$this->path/sessions.php")['uid'];
    }

    /** The entry that a hello asks for. It gives the names as digests, to keep them off the wire. */
    public function entryFor(array $hello): string
    {
        $project = $this->pick($this->path, 'project', $hello);
        if (is_dir("$this->path/$project") && !is_link("$this->path/$project")) {
            return "$project/" . $this->pick("$this->path/$project", 'instance', $hello);
        }
        ensure(!isset($hello['instance']), "The project $project has no instances");
        return $project;
    }

    public function rootOf(string $entry): string
    {
        $file = "$this->path/$entry";
        if (is_link($file)) {
            ensure(is_dir($file), "The link $entry leads to no folder");
            return resolve($file);
        }
        $path = trim(str_replace("\u{FEFF}", '', file_get_contents($file)));
        ensure(preg_match('~^[^\r\n\0]+$~', $path) === 1, "The file $entry must hold one path");
        return resolve($path, dirname($file));
    }

    /** @return string[] for each state folder outside the root that <entry>.grants lists, its path from the root */
    public function grantsOf(string $entry): array
    {
        $grants = [];
        foreach (preg_grep('~^(\.\.)?/~', @file("$this->path/$entry.grants") ?: []) as $line) {
            $sides = array_map('trim', explode(' => ', $line, 2));
            $grants[$sides[0]] = $sides[1] ?? $sides[0];
        }
        return $grants;
    }

    private function pick(string $folder, string $what, array $hello): string
    {
        $names = preg_grep('~^\.|\.(pem|pub|php|html|grants|tmp)$~', namesIn($folder), PREG_GREP_INVERT);
        foreach ($names as $name) {
            $wanted = isset($hello[$what])
                ? hash_hmac('sha256', $name, $hello['nonce']) === $hello[$what]
                : $name === 'default' || ($what === 'project' && count($names) === 1);
            if ($wanted) {
                return $name;
            }
        }
        $problem = isset($hello[$what]) ? "There is no such $what" : "No $what is named";
        throw new RuntimeException("$problem. The receiver has: " . (implode(', ', $names) ?: 'none'));
    }
}

/**
 * Admits each request once. The file has a fixed size, so it can be rewritten on a full disk. It also holds the
 * secret behind all sessions: if the record is lost, so is every session that could be replayed.
 */
final class Ledger
{
    private const SESSIONS = 100;
    private const OVERLAP = 16;
    private const BYTES = 32768;

    private string $file;

    public function __construct(DataFolder $data)
    {
        $this->file = "$data->path/sessions.php";
    }

    public function secret(bool $create): string
    {
        $state = $this->update(function (?array $state) use ($create): ?array {
            if ($state === null && !$create) {
                throw new Refusal('there are no sessions');
            }
            return $state ?? ['secret' => bin2hex(random_bytes(32)), 'forgotten' => 0, 'sessions' => []];
        });
        return hex2bin($state['secret']);
    }

    /** @param int[] $awaited the earlier requests that the client has neither seen answered nor given up */
    public function admit(string $secret, array $session, int $number, array $awaited): void
    {
        $this->update(function (?array $state) use ($secret, $session, $number, $awaited): array {
            $known = $state['sessions'][$session['id']] ?? null;
            if (($state['secret'] ?? '') !== bin2hex($secret) || (!$known && $session['time'] <= $state['forgotten'])) {
                throw new Refusal('the session is forgotten');
            }
            [, $highest, $open] = $known ?? [0, 0, []];
            if ($number <= $highest && !in_array($number, $open, true)) {
                throw new Refusal('the request was replayed or held back');
            }
            $stillOpen = array_merge(
                array_filter($awaited, fn (int $n): bool => $n < $number && ($n > $highest || in_array($n, $open))),
                array_filter($open, fn (int $n): bool => $n > $number)
            );
            unset($state['sessions'][$session['id']]);
            $record = [$session['time'], max($highest, $number), array_slice($stillOpen, -self::OVERLAP)];
            $state['sessions'][$session['id']] = $record;
            if (count($state['sessions']) > self::SESSIONS) {
                $state['forgotten'] = max($state['forgotten'], array_shift($state['sessions'])[0]);
            }
            return $state;
        });
    }

    private function update(callable $change): array
    {
        $handle = openWithMode($this->file, 'c+b');
        try {
            ensure(flock($handle, LOCK_EX), 'The data folder does not support file locks');
            $before = json_decode((string) substr(stream_get_contents($handle), strlen(DataFolder::GUARD)), true);
            $after = $change($before);
            if ($after !== $before) {
                rewind($handle);
                writeAll($handle, str_pad(DataFolder::GUARD . Wire::json($after), self::BYTES));
            }
            return $after;
        } finally {
            fclose($handle);
        }
    }
}

/** Turns a client's paths into real ones, and refuses those that it may not touch. */
final class Site
{
    public string $root;
    /** Set if the root is another account's, which lets PHP write through this group. */
    public ?int $sharedGroup = null;
    private int $rootMode;
    private string $stateDir;
    private ?string $grant = null;
    /** @var string[] */
    private array $own;
    /** @var string[] the real path of each folder seen, as PHP forgets those at every rename */
    private array $folders = [];
    /** @var int[] */
    private array $devices = [];

    public function __construct(DataFolder $data, string $entry, string $stateDir)
    {
        $this->root = $data->rootOf($entry);
        $this->stateDir = $stateDir;
        $this->own = [resolve(__FILE__), $data->outer];
        $stat = DIRECTORY_SEPARATOR === '/' ? @stat($this->root) : false;
        $this->rootMode = $stat ? $stat['mode'] : 0755;
        if ($stat && $stat['uid'] !== $data->account() && ($stat['mode'] & 0020)) {
            $this->sharedGroup = $stat['gid'];
        }
        if (preg_match('~^(\.\.)?/~', $stateDir)) {
            $grant = $data->grantsOf($entry)[$stateDir] ?? null;
            ensure($grant !== null, "The state folder $stateDir is outside the root, and not in $entry.grants");
            $this->grant = resolve($grant, $this->root);
        }
    }

    /** Loosens PHP's umask until those who can use the root can use what is made in it. */
    public function adoptModes(): void
    {
        $passesOnGroup = ($this->rootMode & 02000) || $this->sharedGroup !== null;
        // A web server that enters the root by its group is "others" to a file that doesn't get that group.
        $forOthers = $this->rootMode & ($passesOnGroup ? 0001 : 0011);
        $readers = $forOthers ? 0055 : ($this->rootMode & 0010 ? 0050 : 0);
        $writers = $passesOnGroup ? $this->rootMode & 0020 : 0;
        setUmask(setUmask(0077) & ~($readers | $writers));
    }

    /** Keeps a new entry within reach of the site's own account, where no setgid folder does that. */
    public function share(string $file): void
    {
        if ($this->sharedGroup !== null && function_exists('chgrp') && !(fileperms(dirname($file)) & 02000)) {
            @chgrp($file, $this->sharedGroup);
        }
    }

    /** @return string[] the receiver's script and data, where they lie in the site */
    public function ownPaths(): array
    {
        $inside = array_filter($this->own, fn (string $path): bool => isWithin($path, $this->root));
        return array_values(array_map(fn (string $path) => ltrim(substr($path, strlen($this->root)), '/'), $inside));
    }

    public function isState(string $path): bool
    {
        return isWithin($path, $this->stateDir);
    }

    /** Whether this is one of the folders on the way to a state folder outside the root. */
    public function leadsToGrant(string $path): bool
    {
        return $this->grant !== null && $path !== '' && $path !== $this->stateDir && isWithin($this->stateDir, $path);
    }

    /** The entry itself, even if it is a link. */
    public function entry(string $path): string
    {
        [$base, $rest] = $this->grant !== null && $this->isState($path)
            ? [$this->grant, (string) substr($path, strlen($this->stateDir) + 1)]
            : [$this->root, $path];
        if ($rest === '') {
            return $base;
        }
        $leadsOut = preg_match('~(^|/)\.{0,2}(/|\z)|\0~', $rest);
        $windowsTrap = DIRECTORY_SEPARATOR === '\\' && preg_match('~[\\\\:]|[. ](/|\z)~', $rest);
        ensure(!$leadsOut && !$windowsTrap, "The path leads out of the project's root");
        $folder = dirname("$base/$rest");
        $this->folders[$folder] ??= rtrim($this->confine(resolve($folder)), '/');
        return $this->folders[$folder] . strrchr("/$rest", '/');
    }

    /** The file system of an entry's folder, which must exist. */
    public function deviceOf(string $file): int
    {
        $folder = dirname($file);
        $device = $this->devices[$folder] ?? inspect($folder)['dev'] ?? null;
        ensure($device !== null, 'No such file or directory');
        return $this->devices[$folder] = $device;
    }

    /** Call it when a folder or a link may have come, gone or moved. */
    public function forgetFolders(): void
    {
        $this->folders = $this->devices = [];
    }

    /** What the path leads to, for reading or writing. */
    public function target(string $path): string
    {
        $file = $this->entry($path);
        clearstatcache();
        if (@is_link($file)) {
            ensure(file_exists($file), 'The link leads nowhere');
            $file = resolve($file);
        }
        return $this->confine($file);
    }

    /** An entry that is to be made, moved or removed. */
    public function changeable(string $path): string
    {
        $file = $this->entry($path);
        ensure($file !== $this->root, "The project's root cannot be changed");
        foreach ($this->own as $own) {
            ensure(!isWithin(strtolower($own), strtolower($file)), 'The path belongs to the receiver');
        }
        return $file;
    }

    private function confine(string $real): string
    {
        $inside = isWithin($real, $this->root) || ($this->grant !== null && isWithin($real, $this->grant));
        ensure($inside, "A link leads out of the project's root");
        foreach ($this->own as $own) {
            ensure(!isWithin(strtolower($real), strtolower($own)), 'The path belongs to the receiver');
        }
        return $real;
    }
}

/**
 * PHP's compiled scripts. They are dropped all at once, when a request's changes are complete: with
 * opcache_invalidate() file by file, a visitor in between puts old code back, and pages mix versions for seconds.
 */
final class CodeCache
{
    private bool $outdated = false;

    /** `seconds` is how long PHP takes to notice a change by itself, and null if it never does. */
    public static function describe(): array
    {
        $isOn = fn (string $name): bool => !preg_match('~^(0|off|false|no|)$~i', (string) ini_get("opcache.$name"));
        $checks = $isOn('validate_timestamps');
        $allowed = (string) ini_get('opcache.restrict_api');
        $mayReset = function_exists('opcache_reset')
            && strncmp($_SERVER['SCRIPT_FILENAME'] ?? '', $allowed, strlen($allowed)) === 0;
        return [
            'enabled' => $isOn('enable'),
            // A reset leaves the copies in opcache.file_cache.
            'resets' => $mayReset && ($checks || !$isOn('file_cache')),
            'seconds' => $checks ? (int) ini_get('opcache.revalidate_freq') : null,
        ];
    }

    /** Each worker also forgets its real paths when OPcache starts anew, so a changed link is followed. */
    public static function reset(): void
    {
        clearstatcache(true);
        if (function_exists('opcache_reset')) {
            @opcache_reset();
        }
    }

    /** Call it while the old file is still there, as OPcache finds a script by its real path. */
    public function willChange(string $file): void
    {
        if (ini_get('opcache.file_cache') && function_exists('opcache_invalidate')) {
            @opcache_invalidate($file, true);
        }
        $this->outdated = $this->outdated || self::mayHold($file);
    }

    public function flush(): void
    {
        if ($this->outdated) {
            self::reset();
        }
    }

    private static function mayHold(string $file): bool
    {
        if (@is_link($file) || !function_exists('opcache_is_script_cached')) {
            return true;
        }
        if (!@is_dir($file)) {
            // A visitor may be compiling it at this moment.
            return substr($file, -4) === '.php' || @opcache_is_script_cached($file);
        }
        foreach (@scandir($file) ?: [] as $name) {
            if ($name !== '.' && $name !== '..' && self::mayHold("$file/$name")) {
                return true;
            }
        }
        return false;
    }
}

/** Works through large files in flat memory, and gives up before a time limit would end the request. */
final class Stream
{
    public const CHUNK_BYTES = 1024 * 1024;

    private float $deadline;

    public function __construct(float $seconds)
    {
        $this->deadline = microtime(true) + $seconds;
    }

    /** @param resource $handle */
    public function read($handle, int $offset, int $length, int $chunkBytes = self::CHUNK_BYTES): iterable
    {
        for ($end = $offset + $length; $offset < $end; $offset += $chunkBytes) {
            ensure(microtime(true) < $this->deadline, 'It would take the host too long');
            $chunk = readRange($handle, $offset, min($chunkBytes, $end - $offset));
            ensure(strlen($chunk) === min($chunkBytes, $end - $offset), 'A file is shorter than expected');
            yield $chunk;
        }
    }

    /** @param resource $handle */
    public function blobId($handle, string $algorithm): string
    {
        $size = fstat($handle)['size'];
        $hash = hash_init($algorithm);
        hash_update($hash, "blob $size\0");
        foreach ($this->read($handle, 0, $size) as $chunk) {
            hash_update($hash, $chunk);
        }
        return hash_final($hash);
    }

    /**
     * @param resource $patch a line for each piece, an empty line, and the bytes that the base lacks
     * @param resource $base
     * @param resource $output gets at most $room bytes
     */
    public function applyPatch($patch, $base, $output, int $room): void
    {
        for ($at = 0; ($line = readRange($patch, $at, 40)) === '' || $line[0] !== "\n"; $at += 40) {
            ensure(preg_match('~^(base|patch) (\d+) (\d+) *\n\z~', $line, $piece) === 1, 'The patch is malformed');
            $room -= (int) $piece[3];
            ensure($room >= 0, 'The patch is malformed');
            foreach ($this->read($piece[1] === 'base' ? $base : $patch, (int) $piece[2], (int) $piece[3]) as $chunk) {
                writeAll($output, $chunk);
            }
        }
    }
}

/** What a client can do with files. Each public method handles one item of a request. */
final class Files
{
    private const PAGE_ENTRIES = 10000;
    private const HASH_BYTES = 1024 * 1024 * 1024;

    public string $output = '';
    /** How many more bytes the reply may hold. */
    public int $room;
    public CodeCache $code;
    private Site $site;
    private string $input;
    /** How long one large file may take. */
    private float $seconds;

    public function __construct(Site $site, string $input, int $room, float $seconds)
    {
        $this->site = $site;
        $this->seconds = $seconds;
        $this->input = $input;
        $this->room = $room;
        $this->code = new CodeCache();
    }

    public function refresh(): array
    {
        CodeCache::reset();
        return CodeCache::describe();
    }

    public function prepare(): void
    {
        ensure(is_dir($this->site->root) || mkdir($this->site->root, 0777, true));
    }

    public function stat(array $item): ?array
    {
        $file = $this->site->leadsToGrant($item['path']) ? $this->site->root : $this->site->entry($item['path']);
        return self::describe(inspect($file));
    }

    public function list(array $item): ?array
    {
        $folder = $this->site->target($item['path']);
        if (kindOf(inspect($folder)) !== 'folder') {
            return null;
        }
        $entries = [];
        foreach (namesIn($folder) as $name) {
            $stat = strcmp($name, (string) hex2bin($item['after'] ?? '')) > 0 ? inspect("$folder/$name") : null;
            if ($stat !== null) {
                $entries[] = ['name' => $name] + self::describe($stat);
                $this->room -= 500;
            }
            if (count($entries) === self::PAGE_ENTRIES) {
                return ['entries' => $entries, 'after' => bin2hex($name)];
            }
        }
        return ['entries' => $entries];
    }

    public function read(array $item): ?array
    {
        $file = $this->site->target($item['path']);
        if (inspect($file) === null) {
            return null;
        }
        $handle = self::openFile($file);
        $stat = fstat($handle);
        $bytes = readRange($handle, $item['offset'], min($this->room, $stat['size'] - $item['offset']));
        $this->output .= $bytes;
        $this->room -= strlen($bytes);
        $version = "{$stat['ino']}-{$stat['mtime']}-{$stat['size']}";
        return ['length' => strlen($bytes), 'size' => $stat['size'], 'version' => $version];
    }

    /** Writes one piece of a file, and checks its hash by reading it back. */
    public function write(array $item): array
    {
        ['path' => $path, 'offset' => $offset, 'size' => $size] = $item;
        $file = $this->site->target($path);
        $this->willChange($path, $file);
        $isNew = !file_exists($file);
        $access = $offset === 0 ? 'c+b' : 'r+b';
        // Where chmod() is disabled, the mode that a file starts with is all that it gets.
        $handle = isset($item['mode']) ? openWithMode($file, $access, $item['mode'] | 0600) : fopen($file, $access);
        if ($isNew) {
            $this->site->share($file);
        }
        flock($handle, LOCK_EX);
        $held = fstat($handle)['size'];
        ensure($held >= $offset, 'The piece before this one is missing');
        ensure(($held === $offset || ftruncate($handle, $offset)) && fseek($handle, $offset) === 0);
        writeAll($handle, (string) substr($this->input, $item['at'], $size));
        if (openssl_digest(readRange($handle, $offset, $size), 'sha256') !== $item['hash']) {
            ftruncate($handle, $offset);
            throw new RuntimeException('What was written does not match its hash');
        }
        ensure(fclose($handle));
        return self::finish($file, $item['last'] ? $item : []);
    }

    /** The CRC-32 of each whole block, in base64. */
    public function sums(array $item): string
    {
        $handle = self::openFile($this->site->target($item['path']));
        $size = $item['blockBytes'];
        ensure($size >= 512 && $size <= Stream::CHUNK_BYTES, 'Not a size for a block');
        $blocks = intdiv(fstat($handle)['size'], $size);
        $stream = new Stream($this->seconds);
        $sums = '';
        foreach ($stream->read($handle, 0, $blocks * $size, $size * intdiv(Stream::CHUNK_BYTES, $size)) as $chunk) {
            $sums .= pack('N*', ...array_map('crc32', str_split($chunk, $size)));
        }
        $this->room -= 2 * strlen($sums);
        return base64_encode($sums);
    }

    /** Builds a file from a base and a patch. It gets its name only once it is read back and found to have its id. */
    public function assemble(array $item): array
    {
        [$file, $patch] = [$this->site->changeable($item['path']), $this->site->changeable($item['patch'])];
        $draft = $this->site->changeable("{$item['patch']}.new");
        ensure(dirname($file) === dirname($patch), 'The patch is in another folder');
        try {
            ensure(inspect($draft) === null, 'File exists');
            $handle = isset($item['mode']) ? openWithMode($draft, 'x+b', $item['mode'] | 0600) : fopen($draft, 'x+b');
            $this->site->share($draft);
            $stream = new Stream($this->seconds);
            $base = self::openFile($this->site->target($item['base']));
            $stream->applyPatch(self::openFile($this->site->target($item['patch'])), $base, $handle, $item['size']);
            $id = $stream->blobId($handle, strlen($item['id']) === 64 ? 'sha256' : 'sha1');
            ensure($id === $item['id'], 'What was built does not match its hash');
            ensure(fclose($handle));
            // Windows neither renames nor removes an open file.
            unset($base, $handle);
            $result = self::finish($draft, $item);
            $this->willChange($item['path'], $file);
            ensure(rename($draft, $file));
            return $result;
        } finally {
            unset($handle);
            @unlink($draft);
            @unlink($patch);
            $this->site->forgetFolders();
        }
    }

    /** The hash of a piece that an earlier upload left. */
    public function digest(array $item): string
    {
        ensure($item['size'] <= $this->room, 'The piece is too large');
        $handle = self::openFile($this->site->target($item['path']));
        return openssl_digest(readRange($handle, $item['offset'], $item['size']), 'sha256');
    }

    /** The file's id as a Git blob, unless that would take too long. */
    public function hash(array $item): ?string
    {
        $handle = self::openFile($this->site->target($item['path']));
        if (fstat($handle)['size'] > self::HASH_BYTES) {
            return null;
        }
        return (new Stream(INF))->blobId($handle, $item['algorithm'] === 'sha256' ? 'sha256' : 'sha1');
    }

    public function readlink(array $item): string
    {
        return readlink($this->site->entry($item['path']));
    }

    public function writable(array $item): bool
    {
        $file = $this->site->target($item['path']);
        return inspect($file) === null || is_writable($file);
    }

    public function apply(array $step): void
    {
        $keepsFolders = false;
        try {
            if ($step['op'] === 'rename' || $step['op'] === 'replace') {
                $backup = $step['op'] === 'replace' ? $step['backup'] : null;
                $keepsFolders = $this->move($step['from'], $step['to'], $backup);
            } else {
                $this->change($step);
            }
        } finally {
            if (!$keepsFolders) {
                $this->site->forgetFolders();
            }
        }
    }

    private function change(array $step): void
    {
        switch ($step['op']) {
            case 'mkdir':
                $this->makeFolder($step['path']);
                break;
            case 'remove':
            case 'rmdir':
            case 'removeTree':
                $this->remove($step['op'], $step['path']);
                break;
            case 'chmod':
                $file = $this->site->target($step['path']);
                ensure(function_exists('chmod') || self::changeMode($file, $step['mode']), 'chmod() is disabled');
                ensure(!function_exists('chmod') || chmod($file, $step['mode'] & (is_dir($file) ? 02777 : 0777)));
                break;
            case 'chgrp':
                ensure(function_exists('chgrp'), 'chgrp() is disabled');
                ensure(chgrp($this->site->target($step['path']), (int) $step['group']));
                break;
            case 'touch':
                $file = $this->site->target($step['path']);
                ensure(is_file($file), 'No such file');
                ensure(setTime($file, $step['mtime']), 'The time could not be set');
                break;
            case 'copy':
                [$from, $to] = [$this->site->target($step['from']), $this->site->changeable($step['to'])];
                $this->willChange($step['to'], $to);
                self::copy($from, $to, !empty($step['mayLink']));
                break;
            case 'write':
                $file = $this->site->changeable($step['path']);
                $this->willChange($step['path'], $file);
                $handle = fopen($file, 'xb');
                $this->site->share($file);
                writeAll($handle, hex2bin($step['hex']));
                ensure(fclose($handle));
                break;
            case 'symlink':
                ensure(symlink($step['target'], $this->site->changeable($step['path'])));
                break;
            default:
                throw new RuntimeException('Unknown step');
        }
    }

    public static function removeTree(string $file): void
    {
        $kind = kindOf(inspect($file));
        foreach ($kind === 'folder' ? namesIn($file) : [] as $name) {
            self::removeTree("$file/$name");
        }
        ensure($kind === null || ($kind === 'folder' ? rmdir($file) : unlink($file)));
    }

    private function makeFolder(string $path): void
    {
        if ($this->site->leadsToGrant($path)) {
            return;
        }
        $folder = $this->site->entry($path);
        try {
            ensure(mkdir($folder));
            $this->site->share($folder);
        } catch (RuntimeException $error) {
            ensure(is_dir($this->site->target($path)), $error->getMessage());
        }
    }

    /** Returns whether only regular files were touched. */
    private function move(string $fromPath, string $toPath, ?string $backupPath): bool
    {
        [$from, $to] = [$this->site->changeable($fromPath), $this->site->changeable($toPath)];
        $kind = kindOf(inspect($from));
        ensure($kind !== null, 'No such file or directory');
        // Between file systems PHP's rename() copies, and a visitor would see half a file.
        $isOneDevice = $this->site->deviceOf($from) === $this->site->deviceOf($to);
        ensure($isOneDevice, 'The two paths are on different file systems');
        $isPlain = $kind === 'file' && !@is_link($to);
        $old = $backupPath === null ? null : inspect($to);
        if ($old !== null) {
            self::backUp($to, $old, $this->site->changeable($backupPath));
        }
        $this->willChange($fromPath, $from);
        $this->willChange($toPath, $to);
        ensure(rename($from, $to));
        return $isPlain;
    }

    private static function backUp(string $file, array $stat, string $backup): void
    {
        ensure(kindOf($stat) !== 'folder', 'Is a directory');
        if (kindOf($stat) === 'link') {
            ensure(symlink(readlink($file), $backup));
        } else {
            self::copy($file, $backup, true);
        }
    }

    /** Keeps the mode, the time and, where PHP may, the group. A copy that fails leaves nothing. */
    private static function copy(string $from, string $to, bool $mayLink): void
    {
        ensure(inspect($from) !== null, 'No such file or directory');
        ensure(is_file($from), 'Not a regular file');
        // PHP's fopen() would follow a link that leads nowhere, even with 'x'.
        ensure(inspect($to) === null, 'File exists');
        if ($mayLink && function_exists('link') && @link($from, $to)) {
            return;
        }
        $source = fopen($from, 'rb');
        $stat = fstat($source);
        $copy = openWithMode($to, 'xb', $stat['mode']);
        try {
            ensure(stream_copy_to_stream($source, $copy) === $stat['size'] && fclose($copy), 'No space left on device');
        } catch (RuntimeException $error) {
            @unlink($to);
            throw $error;
        }
        if (function_exists('chgrp')) {
            @chgrp($to, $stat['gid']);
        }
        setMode($to, $stat['mode']);
        setTime($to, $stat['mtime']);
    }

    private function remove(string $op, string $path): void
    {
        $file = $this->site->changeable($path);
        if ($op === 'removeTree') {
            ensure($this->site->isState($path), 'Only the state folder can be removed with its contents');
            self::removeTree($file);
        } elseif (inspect($file) !== null) {
            if ($op === 'remove') {
                $this->willChange($path, $file);
            }
            ensure($op === 'rmdir' ? rmdir($file) : unlink($file));
        }
    }

    private function willChange(string $path, string $file): void
    {
        if (!$this->site->isState($path)) {
            $this->code->willChange($file);
        }
    }

    /** Gives a written file the item's mode and time. */
    private static function finish(string $file, array $item): array
    {
        $refused = [];
        if (isset($item['mode']) && !self::changeMode($file, $item['mode'])) {
            $refused[] = 'mode';
        }
        if (isset($item['mtime']) && !setTime($file, $item['mtime'])) {
            $refused[] = 'mtime';
        }
        return self::describe(inspect($file)) + ['refused' => $refused];
    }

    private static function changeMode(string $file, int $mode): bool
    {
        return setMode($file, $mode) || ((inspect($file)['mode'] ?? -1) & 0777) === ($mode & 0777);
    }

    /** @return resource */
    private static function openFile(string $file)
    {
        ensure(is_file($file), 'Not a regular file');
        return fopen($file, 'rb');
    }

    private static function describe(?array $stat): ?array
    {
        return $stat === null ? null : [
            'kind' => kindOf($stat),
            'size' => $stat['size'],
            'mtime' => $stat['mtime'],
            'mode' => DIRECTORY_SEPARATOR === '/' ? $stat['mode'] & 0777 : null,
            'group' => DIRECTORY_SEPARATOR === '/' ? $stat['gid'] : null,
            'setgid' => kindOf($stat) === 'folder' && ($stat['mode'] & 02000),
        ];
    }
}

/** Scripts run apart from any request, so that no time limit of PHP or the web server ends them. */
final class Jobs
{
    /** Arguments: the status file, the places where the PHP CLI may be, `--`, and the command. */
    private const LAUNCHER = <<<'SH'
        exec 3>&- 4>&- 5>&- 6>&- 7>&- 8>&- 9>&- 3<&0
        trap '' HUP
        (
            status=$1; shift; places=
            while [ "$1" != -- ]; do places="$places:$1"; shift; done; shift
            if [ "$1" = php ]; then
                shift; IFS=:; cli=php
                for place in $places; do
                    [ "$("$place" -r 'echo PHP_SAPI;' 2>/dev/null </dev/null)" = cli ] && cli=$place && break
                done
                set -- "$cli" "$@"
            fi
            (exec "$@") <&3 3<&-
            echo $? >"$status"
        ) &
        SH;

    private string $folder;
    private Site $site;
    private Files $files;
    private string $input;

    public function __construct(DataFolder $data, Site $site, Files $files, string $input)
    {
        $this->folder = "$data->path/jobs.tmp";
        $this->site = $site;
        $this->files = $files;
        $this->input = $input;
    }

    public static function canRun(): bool
    {
        return DIRECTORY_SEPARATOR === '/' && function_exists('proc_open') && function_exists('proc_close');
    }

    /** Stores a piece of what the job will read. */
    public function input(array $item): void
    {
        $handle = fopen($this->makeFolder($item) . '/input', 'cb');
        fseek($handle, $item['offset']);
        writeAll($handle, $this->input);
    }

    public function start(array $item): void
    {
        $workFolder = $this->site->target($item['folder']);
        ensure(is_dir($workFolder), 'The folder to run in is missing');
        $job = $this->makeFolder($item);
        // A client that missed the reply asks again.
        if (file_exists("$job/output")) {
            return;
        }
        // The job inherits this lock, so it is free again once the job is dead, however that came about.
        $output = fopen("$job/output", 'xb');
        flock($output, LOCK_EX);
        $variables = $item['env'] + array_filter([
            'PATH' => (getenv('PATH', true) ?: '/usr/local/bin:/usr/bin:/bin') . ':' . PHP_BINDIR,
            'HOME' => getenv('HOME', true),
        ]);
        // proc_open() would drop a variable that is empty.
        $settings = array_map(fn ($name, $value): string => "$name=$value", array_keys($variables), $variables);
        $php = PHP_BINDIR . '/php';
        $places = [$php . PHP_MAJOR_VERSION . '.' . PHP_MINOR_VERSION, $php, 'php', 'php-cli'];
        $launcher = ['/bin/sh', '-c', self::LAUNCHER, 'enmuster', "$job/status", ...$places, '--'];
        $command = ['/usr/bin/env', '-i', ...$settings, ...$launcher, ...$item['command']];
        $process = proc_open($command, [fopen("$job/input", 'c+b'), $output, $output], $pipes, $workFolder);
        ensure($process !== false, 'The shell did not start');
        proc_close($process);
    }

    /** Waits a moment for output past `offset`. `status` is set once all of it has been sent. */
    public function poll(array $item): array
    {
        $job = $this->folderOf($item);
        $output = fopen("$job/output", 'rb');
        for ($until = microtime(true) + 1;; usleep(20000)) {
            $dead = flock($output, LOCK_SH | LOCK_NB);
            $status = trim((string) @file_get_contents("$job/status"));
            $bytes = readRange($output, $item['offset'], min($this->files->room, 262144));
            if ($bytes !== '' || $status !== '' || $dead || microtime(true) > $until) {
                break;
            }
        }
        ensure($bytes !== '' || $status !== '' || !$dead, 'The host killed the script');
        $this->files->output .= $bytes;
        return ['status' => $bytes === '' && $status !== '' ? (int) $status : null];
    }

    public function forget(array $item): void
    {
        Files::removeTree($this->folderOf($item));
        // A login of another account could not remove it at an uninstall.
        if ($this->site->sharedGroup !== null) {
            @rmdir($this->folder);
        }
    }

    private function makeFolder(array $item): string
    {
        $job = $this->folderOf($item);
        ensure(is_dir($job) || mkdir($job, 0700, true));
        foreach (namesIn($this->folder) as $name) {
            if ((@filemtime("$this->folder/$name") ?: time()) < time() - 7 * 86400) {
                Files::removeTree("$this->folder/$name");
            }
        }
        return $job;
    }

    private function folderOf(array $item): string
    {
        ensure(preg_match('~^[0-9a-f]{32}\z~', $item['job']) === 1, 'Not the name of a job');
        return "$this->folder/{$item['job']}";
    }
}

/** Answers one HTTP request. */
final class Receiver
{
    private const FILE_OPS = [
        'prepare', 'stat', 'list', 'read', 'write', 'digest', 'hash', 'readlink', 'writable', 'apply', 'refresh',
        'sums', 'assemble',
    ];
    private const JOB_OPS = ['input', 'start', 'poll', 'forget'];
    private const MAY_BE_DISABLED = [
        'chmod', 'touch', 'umask', 'proc_open', 'proc_close', 'rename', 'unlink', 'mkdir', 'rmdir',
    ];

    /** Whether the caller has signed or sealed its request. */
    private bool $proven = false;

    public function serve(): void
    {
        self::setUpPhp();
        $method = $_SERVER['REQUEST_METHOD'] ?? '';
        if ($method !== 'POST') {
            // Clients open connections with OPTIONS, and firewalls ban those who collect 404s.
            http_response_code($method === 'OPTIONS' ? 204 : 404);
            return;
        }
        try {
            $limit = self::requestLimit();
            $tooLarge = (int) ($_SERVER['CONTENT_LENGTH'] ?? 0) > $limit;
            $body = $tooLarge ? '' : (string) @stream_get_contents(fopen('php://input', 'rb'), $limit + 1);
            // With no temporary folder, PHP drops a body of more than 16 KB.
            $dropped = strlen($body) < (int) ($_SERVER['CONTENT_LENGTH'] ?? 0);
            if ($tooLarge || $dropped || strlen($body) > $limit) {
                self::reply(413, 'L');
            } elseif (strncmp($body, MAGIC . chr(PROTOCOL) . 'C', 10) === 0) {
                self::reply(200, 'A', $this->call(...Wire::split((string) substr($body, 10), 2)));
            } else {
                self::noticeUpgrade();
                ensure(strncmp($body, MAGIC . chr(PROTOCOL) . 'H', 10) === 0, 'not a request of this protocol');
                self::reply(200, 'W', $this->welcome(...Wire::split((string) substr($body, 10), 2)));
            }
        } catch (Throwable $error) {
            if (function_exists('error_log')) {
                error_log('Enmuster receiver: ' . $error->getMessage());
            }
            $broken = $this->proven && !$error instanceof Refusal;
            self::reply($broken ? 500 : 403, $broken ? 'B' : 'R');
        }
    }

    private function welcome(string $hello, string $signature): string
    {
        $data = new DataFolder();
        [$client, $pem] = $data->signerOf("enmuster 1 hello\n$hello", $signature);
        $this->proven = true;
        $wish = json_decode($hello, true, 4, JSON_THROW_ON_ERROR);
        $ownKey = openssl_pkey_get_private($data->ownKey());
        $secret = (new Ledger($data))->secret(true);
        $id = bin2hex(random_bytes(16));
        $key = Wire::derive($secret, "session $id");
        $facts = [
            'publicKey' => openssl_pkey_get_details($ownKey)['key'],
            'scriptFolder' => resolve(__DIR__),
            'dataFolder' => $data->path,
        ];
        try {
            $entry = $data->entryFor($wish);
            $session = ['id' => "s$id", 'time' => microtime(true), 'client' => $client, 'entry' => $entry];
            $ticket = Wire::json($session + ['pem' => hash('sha256', $pem)]);
            $facts += self::describeHost($data, new Site($data, $entry, '.enmuster')) + [
                'ticket' => base64_encode($id . Wire::seal(Wire::derive($secret, "ticket $id"), 0, $ticket)),
                'client' => $client,
                'entry' => $entry,
                'grants' => array_keys($data->grantsOf($entry)),
            ];
        } catch (RuntimeException $error) {
            $facts['error'] = $error->getMessage();
        }
        ensure(openssl_public_encrypt($key, $wrapped, strstr($pem, '-----'), OPENSSL_PKCS1_OAEP_PADDING));
        $json = Wire::json($facts);
        $transcript = "enmuster 1 welcome\n" . Wire::join($hello, $signature, $wrapped, $json);
        ensure(openssl_sign($transcript, $proof, $ownKey, OPENSSL_ALGO_SHA256));
        return Wire::join($wrapped, Wire::seal(Wire::derive($key, 'welcome'), 0, Wire::join($json, $proof)));
    }

    private function call(string $header, string $sealed): string
    {
        [$ticket, $numbers] = Wire::split($header, 2);
        $data = new DataFolder();
        $ledger = new Ledger($data);
        $secret = $ledger->secret(false);
        $id = substr($ticket, 0, 32);
        $session = json_decode(Wire::unseal(Wire::derive($secret, "ticket $id"), 0, substr($ticket, 32)), true);
        $awaited = array_values(unpack('N*', $numbers));
        $number = array_shift($awaited);
        $key = Wire::derive($secret, "session $id");
        $message = Wire::unseal(Wire::derive($key, 'call'), $number, $sealed, $header);
        unset($sealed);
        if (abs(microtime(true) - $session['time']) > SESSION_SECONDS) {
            throw new Refusal('the session has expired');
        }
        if (hash('sha256', $data->clientKey($session['client'])) !== $session['pem']) {
            throw new Refusal("{$session['client']} was removed or changed");
        }
        $this->proven = true;
        $ledger->admit($secret, $session, $number, $awaited);
        try {
            [$head, $input] = Wire::unpack($message, self::requestLimit());
            unset($message);
            $answer = self::perform($data, new Site($data, $session['entry'], $head['stateDir']), $head, $input);
        } catch (Throwable $error) {
            $answer = Wire::pack(['error' => $error->getMessage()], '');
        }
        // The salt keeps keys apart even if a restored ledger lets one number through twice.
        $salt = random_bytes(16);
        return $salt . Wire::seal(Wire::derive($key, "answer $salt"), $number, $answer);
    }

    /** Handles items in order until time or room runs out. The client sends the rest again. */
    private static function perform(DataFolder $data, Site $site, array $head, string $input): string
    {
        $op = $head['op'];
        $site->adoptModes();
        $seconds = min(10, ((int) ini_get('max_execution_time') ?: 30) / 3, $head['seconds']);
        $files = new Files($site, $input, self::replyLimit(), $seconds);
        ensure(in_array($op, [...self::FILE_OPS, ...self::JOB_OPS], true), 'Unknown operation');
        $handler = in_array($op, self::JOB_OPS, true) ? new Jobs($data, $site, $files, $input) : $files;
        $deadline = microtime(true) + $seconds;
        $results = [];
        $lastPhase = PHP_INT_MAX;
        foreach ($head['items'] as $item) {
            if (($item['phase'] ?? 0) > $lastPhase) {
                break;
            }
            try {
                $results[] = ['value' => $handler->$op($item)];
            } catch (Throwable $error) {
                $full = preg_match('~(No space left on device|quota exceeded)$~i', $error->getMessage()) === 1;
                $results[] = ['error' => $error->getMessage(), 'full' => $full];
                $lastPhase = isset($item['phase']) && empty($item['optional']) ? $item['phase'] : $lastPhase;
            }
            if ($files->room <= 0 || microtime(true) > $deadline) {
                break;
            }
        }
        $files->code->flush();
        return Wire::pack(['results' => $results], $files->output);
    }

    private static function describeHost(DataFolder $data, Site $site): array
    {
        $webRoot = @realpath($_SERVER['DOCUMENT_ROOT'] ?? '');
        return [
            'php' => PHP_VERSION,
            'requestBytes' => self::requestLimit(),
            'replyBytes' => self::replyLimit(),
            'sessionSeconds' => SESSION_SECONDS,
            'ownPaths' => $site->ownPaths(),
            'links' => DIRECTORY_SEPARATOR === '/' && function_exists('symlink') && function_exists('readlink'),
            'copies' => DIRECTORY_SEPARATOR === '/',
            'writes' => true,
            'groups' => DIRECTORY_SEPARATOR === '/',
            'patches' => function_exists('hash_init') ? [1] : [],
            'run' => Jobs::canRun(),
            'otherAccount' => $site->sharedGroup !== null,
            'opcache' => CodeCache::describe(),
            'disabled' => array_values(array_filter(self::MAY_BE_DISABLED, fn ($name) => !function_exists($name))),
            'dataInWebRoot' => $webRoot !== false && isWithin($data->outer, resolve($webRoot)),
        ];
    }

    /** A request is held several times over while it is decrypted and unpacked. */
    private static function requestLimit(): int
    {
        return min(REQUEST_BYTES, self::iniBytes('post_max_size'), intdiv(self::iniBytes('memory_limit'), 12));
    }

    private static function replyLimit(): int
    {
        return min(intdiv(REQUEST_BYTES, 2), intdiv(self::iniBytes('memory_limit'), 16));
    }

    private static function iniBytes(string $setting): int
    {
        $text = trim((string) ini_get($setting));
        $bytes = (int) $text * (['k' => 1 << 10, 'm' => 1 << 20, 'g' => 1 << 30][strtolower($text[-1] ?? '')] ?? 1);
        return $bytes > 0 && is_int($bytes) ? $bytes : PHP_INT_MAX;
    }

    /** Where OPcache checks no times, it would go on running the receiver that an upgrade has replaced. */
    private static function noticeUpgrade(): void
    {
        if (function_exists('opcache_invalidate') && abs(time() - filemtime(__FILE__)) < 60) {
            @opcache_invalidate(__FILE__);
        }
    }

    private static function setUpPhp(): void
    {
        if (function_exists('ini_set')) {
            ini_set('display_errors', '0');
            ini_set('serialize_precision', '17');
            @ini_set('zlib.output_compression', '0');
        }
        if (function_exists('ignore_user_abort')) {
            ignore_user_abort(true);
        }
        error_reporting(E_ALL);
        set_error_handler(function (int $level, string $message): bool {
            if (error_reporting() & $level & (E_WARNING | E_NOTICE)) {
                throw new RuntimeException(html_entity_decode($message, ENT_QUOTES));
            }
            return true;
        });
        // A worker remembers real paths from earlier requests, and other processes have moved them since.
        clearstatcache(true);
    }

    private static function reply(int $status, string $type, string $body = ''): void
    {
        $frame = MAGIC . chr(PROTOCOL) . $type . Wire::join($body);
        if (!headers_sent()) {
            http_response_code($status);
            header('Content-Type: application/octet-stream');
            header('Cache-Control: no-store, no-transform');
        }
        echo $frame;
    }
}

(new Receiver())->serve();
