<?php

// Put here by Enmuster for one request, to have PHP read a deploy's files anew. It takes no input, and is safe to
// delete. It keeps to PHP 5.3's syntax, as the site may run on anything.

$reset = true;

$isOn = function ($name) {
    return !preg_match('~^(0|off|false|no|)$~i', (string) ini_get("opcache.$name"));
};
$checks = $isOn('validate_timestamps');
$allowed = (string) ini_get('opcache.restrict_api');
$mayReset = function_exists('opcache_reset') && strncmp($_SERVER['SCRIPT_FILENAME'], $allowed, strlen($allowed)) === 0;
if ($reset) {
    clearstatcache(true);
    if ($mayReset) {
        @opcache_reset();
    }
}
$isGone = function_exists('unlink') && @unlink(__FILE__);
@header('Cache-Control: no-store');
// A reset leaves the copies in opcache.file_cache.
printf(
    'opcache %d %d %d.%s',
    $isOn('enable'),
    $mayReset && ($checks || !$isOn('file_cache')),
    $checks ? (int) ini_get('opcache.revalidate_freq') : -1,
    $isGone ? ' Gone.' : ''
);
