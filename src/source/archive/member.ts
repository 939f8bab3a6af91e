/** One entry of an archive. Its bytes must be read before the next is asked for. */
export interface Member {
  /** As the archive has it. */
  readonly name: string;
  readonly badlyNamed: boolean;
  readonly kind: 'file' | 'folder' | 'link' | 'hardlink' | 'special';
  readonly size: number;
  /** Absent in a zip that was made on Windows. */
  readonly mode?: number;
  readonly modified: number;
  /** For both kinds of link. */
  readonly target?: string;
  open(): AsyncIterable<Buffer>;
}
