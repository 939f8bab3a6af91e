import { isDone, type Reply } from './reply.ts';

/**
 * How to write the Destination header. Behind a proxy, the server takes the URL that we know it by for another
 * server's. nginx then wants only the path. Apache wants a whole URL, with the scheme that reaches it.
 */
export class Destinations {
  /** What stands before the path. */
  prefix: string;
  private isProven = false;

  constructor(private readonly origin: string) {
    this.prefix = origin;
  }

  /** Tries each way, until one has been seen to work. */
  async send(attempt: (prefix: string) => Promise<Reply>): Promise<Reply> {
    const { prefix, isProven } = this;
    const first = await attempt(prefix);
    this.isProven ||= isDone(first);
    if (isProven || !mayBlameDestination(first)) return first;
    const plain = this.origin.replace(/^https:/, 'http:');
    for (const other of (first.status === 502 ? [plain, ''] : ['', plain]).filter((each) => each !== prefix)) {
      const reply = await attempt(other);
      if (isDone(reply)) [this.prefix, this.isProven] = [other, true];
      // A proxy's own 502 leaves open whether the first try ran, so then a later refusal means nothing.
      if (isDone(reply) || (first.status === 400 && !mayBlameDestination(reply))) return reply;
    }
    return first;
  }
}

function mayBlameDestination({ status }: Reply): boolean {
  return status === 400 || status === 502;
}
