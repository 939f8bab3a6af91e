import { quote } from './quote.ts';

/**
 * Does in one process what `sh` needs a process a file for. It needs no module, since many hosts have only Debian's
 * perl-base. Its argument names a task, and its input and output are fields that each end with a NUL.
 */
const PROGRAM = String.raw`
binmode STDIN; binmode STDOUT; $/ = "\0"; $SIG{XFSZ} = "IGNORE";
sub field { my $text = <STDIN>; defined $text && chomp $text or exit 1; $text }
sub say0 { print "$_\0" for @_ }
sub absent { $! == 2 || $! == 20 }
sub describe { @_ ? sprintf("%x %s %s %s", @_[2, 7, 9, 5]) : absent() ? "-" : "!$!" }

# All are read before any is acted on. A field is the length that it shares with the one above, and the rest.
sub records {
  my (@records, @above);
  while (my $count = field()) {
    for my $at (0 .. $count - 1) {
      my $text = field();
      $above[$at] = substr($above[$at], 0, ord($text) - 1) . substr($text, 1);
    }
    push @records, [@above[0 .. $count - 1]];
  }
  @records;
}

sub names { opendir my $folder, $_[0] or return; [grep { $_ ne "." && $_ ne ".." } readdir $folder] }

sub remove_tree {
  my ($path) = @_;
  lstat $path or return absent();
  -d _ or return unlink $path;
  my $names = names($path) or return;
  remove_tree("$path/$_") or return for @$names;
  rmdir $path;
}

sub pour {
  my ($from, $to, $left) = @_;
  my $problem;
  while ($left > 0) {
    my $count = read $from, my $data, $left < 65536 ? $left : 65536;
    $count or return (0, "$!");
    $left -= $count;
    while ($to && !$problem && length $data) {
      my $written = syswrite $to, $data;
      $written ? substr($data, 0, $written, "") : ($problem = "$!");
    }
  }
  (1, $problem);
}

sub copy {
  my ($path, $copy, $may_link) = @_;
  $may_link and link $path, $copy and lstat $copy and return 1;
  open my $from, "<", $path or return;
  open my $to, ">", $copy or return;
  my @old = stat $from;
  binmode $from; binmode $to; chown -1, $old[5], $copy; chmod $old[2] & 0777, $copy;
  my ($whole, $problem) = pour($from, $to, $old[7]);
  $whole && !$problem && close $to and utime @old[8, 9], $copy;
}

sub keep {
  my ($path, $backup) = @_;
  lstat $path or return absent();
  if (-d _) { $! = 21; return }
  unlink $backup;
  return symlink readlink $path, $backup if -l _;
  copy($path, $backup, 1) or rename $path, $backup;
}

sub id_from { my $script = shift; open my $tool, "-|", "sh", "-c", $script, "sh", @_ or return; (<$tool> =~ /\b([0-9a-f]{40,})\b/)[0] }

# OpenSSL is slow to start, but then three times as fast. Without Digest::SHA, it runs a script that has the shell's _hash.
sub blob_id {
  my ($path, $bits, $script) = @_;
  -f $path and open my $file, "<", $path or return;
  binmode $file;
  my $size = (stat $file)[7];
  $size > 8e6 && id_from(q({ printf "blob %s\000" "$3"; cat "$2"; } | openssl dgst "-sha$1" 2>/dev/null), $bits, $path, $size)
    or eval { require Digest::SHA; Digest::SHA->new($bits)->add("blob $size\0")->addfile($file)->hexdigest }
    or $script && id_from($script, $bits, $path);
}

# Returns what went wrong.
sub build {
  my ($draft, $base, $patch, $mode) = @_;
  my %from;
  -f $base or return "The base is no file.";
  open $from{base}, "<", $base and open $from{patch}, "<", $patch and open my $table, "<", $patch or return "$!";
  open my $to, ">", $draft or return "$!";
  binmode $_ for $to, $table, values %from;
  chmod oct($mode) | 0600, $draft if length $mode;
  local $/ = "\n";
  while (<$table> =~ /^(base|patch) (\d+) (\d+)/) {
    seek $from{$1}, $2, 0 or return "$!";
    my ($whole, $problem) = pour($from{$1}, $to, $3);
    $whole or return "A file is shorter than expected.";
    $problem and return $problem;
  }
  close($to) ? "" : "$!";
}

my %steps = (
  mkdir => sub { mkdir $_[0] or do { local $!; -d $_[0] } },
  rename => sub { rename $_[0], $_[1] },
  replace => sub {
    my ($from, $to, $backup) = @_;
    lstat $from and keep($to, $backup) or return;
    rename $from, $to and return 1;
    local $!;
    lstat $to ? unlink $backup : rename $backup, $to;
    0;
  },
  remove => sub { unlink $_[0] or absent() },
  rmdir => sub { rmdir $_[0] or $! == 2 },
  removeTree => \&remove_tree,
  chgrp => sub { chown -1, $_[1], $_[0] },
  chmod => sub { chmod oct $_[1], $_[0] },
  touch => sub { utime $_[1], $_[1], $_[0] },
  copy => \&copy,
  write => sub { open my $file, ">", $_[0] or return; binmode $file; print $file pack "H*", $_[1] and close $file },
  symlink => sub { symlink $_[1], $_[0] },
);

my %tasks = (
  stat => sub { say0(describe(lstat $_->[0])) for records() },
  readlink => sub { for (records()) { my $target = readlink $_->[0]; say0(defined $target ? "=$target" : "!$!") } },
  list => sub {
    for (records()) {
      my $path = $_->[0];
      my $names = names($path) or say0(describe()), next;
      say0(scalar @$names);
      say0($_, describe(lstat "$path/$_")) for @$names;
    }
  },
  hash => sub {
    my @records = records();
    eval { require Digest::SHA } or return;
    say0(scalar blob_id(@$_)) for @records;
  },
  sums => sub {
    my @records = records();
    eval { require Compress::Raw::Zlib; require MIME::Base64 } or return;
    for (@records) {
      my ($path, $size, $sums, $block) = @$_;
      -f $path and open my $file, "<", $path or say0("-"), next;
      binmode $file;
      $sums .= pack "N", Compress::Raw::Zlib::crc32($block) while read($file, $block, $size) == $size;
      say0(MIME::Base64::encode_base64($sums, ""));
    }
  },
  assemble => sub {
    my ($script, @records) = records();
    for (@records) {
      my ($path, $base, $patch, $draft, $bits, $id, $mode, $time, $refused) = @$_;
      my $problem = build($draft, $base, $patch, $mode);
      $problem ||= "What was built does not match its hash." if $problem || blob_id($draft, $bits, @$script) ne $id;
      if (!$problem) {
        length $mode and (chmod oct $mode, $draft or $refused = "m");
        length $time and (utime $time, $time, $draft or $refused .= "t");
        rename $draft, $path or $problem = "$!";
      }
      say0($problem ? "!$problem" : describe(stat $path), $refused);
      unlink $draft, $patch;
    }
  },
  apply => sub {
    my ($number, $failed) = (0, 0);
    for (records()) {
      my ($optional, $op, @arguments) = @$_;
      if (!$op) { $failed ? last : next }
      if (!$steps{$op}->(@arguments)) { say0("$!", $number); $failed ||= !$optional }
      $number++;
    }
  },
  # A file is its path, offset and mode, pieces that each follow their length, a 0, and its time.
  upload => sub {
    while (length(my $path = field())) {
      my ($offset, $mode, $file, $problem, $refused) = (field(), field());
      open $file, $offset ? "+<" : ">", $path or ($file, $problem) = (undef, "$!");
      if ($file) {
        binmode $file;
        length $mode and (chmod oct($mode) | 0200, $path or $refused = "m");
        -s $file >= $offset and sysseek $file, $offset, 0 or $problem = "It is shorter than before.";
      }
      while (my $length = field()) {
        my ($whole, $failure) = pour(\*STDIN, $problem ? undef : $file, $length);
        $whole or exit 1;
        if ($failure) { say0("!$failure", ""); exit 1 }
      }
      my $time = field();
      $problem ||= "$!" if $file && !close $file;
      if ($problem) { say0("!$problem", ""); next }
      chmod oct $mode, $path if length $mode && !(oct($mode) & 0200);
      length $time and (utime $time, $time, $path or $refused .= "t");
      say0(describe(stat $path), $refused);
    }
  },
);
$tasks{$ARGV[0]}->();
`;

const ONE_LINE = PROGRAM.replace(/^ *#.*$/gm, '').replace(/\n\s*/g, ' ');

/** Defines `_perl TASK`. Every shell gets it as it starts. */
export const PERL_LIBRARY = `_perl() { PERL5OPT= PERL_UNICODE=0 perl -e ${quote(ONE_LINE)} "$1"; }`;
