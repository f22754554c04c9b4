// What the Redis engine asks of a client library, and what the rest of the engine gets in return.
//
// A `Dial` opens a `Connection` with some library. `link.ts` keeps one open and replaces it when it goes bad, which
// gives a `Redis`. `cluster.ts` and `sentinel.ts` build a `Redis` from several links.

/** A command's name in capitals, then its arguments. */
export type Command = [name: string, ...args: Array<string | Buffer>]

/** Sends a command. */
export type Send = (command: Command) => Promise<unknown>

/** How strings come back. Text is cheaper, and Django's pickles need bytes. */
export type Replies = "text" | "bytes"

/** A way to Redis that never sends a command twice. */
export interface Connection {
  /** Only a cluster's client needs the key, to choose the node. */
  readonly send: (key: string, command: Command) => Promise<unknown>
  readonly isOpen: () => boolean
  /** Given by a cluster's client, which stands for several servers. */
  readonly primaries?: () => Promise<ReadonlyArray<Send>>
}

/** Opens a connection, which is closed when `signal` aborts, even if it is still opening. */
export type Dial = (signal: AbortSignal) => Promise<Connection>

/** One server or a cluster, behind the same calls. */
export interface Redis {
  /** Whether commands run in the order they were sent, as they do on a single connection. */
  readonly ordered: boolean
  /** Goes to the primary that holds the key, never to a replica that may lag. */
  readonly send: (key: string, command: Command) => Promise<unknown>
  /** Connects if need be, and gives a way to each primary. */
  readonly primaries: () => Promise<ReadonlyArray<Send>>
  /** Waits for the replies that are due, for little more than one timeout, and closes the connections. */
  readonly close: () => Promise<void>
}

/** The message of an error, which is where Redis puts its code. */
export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : "")

/** Whether an error is Redis's own answer, which starts with a code in capitals, rather than a failure to get one. */
export const isReply = (error: unknown): boolean => /^[A-Z]{3,} /.test(messageOf(error))

/** Does nothing, for an outcome that nobody waits for. */
export const ignore = (): void => {}

/** Waits for a reply, since a server that is frozen still accepts connections. */
export const ping = (send: Send): Promise<unknown> =>
  send(["PING"]).catch((error: unknown) => {
    // A server that answers in one of these ways may still serve sessions.
    if (!/^(NOPERM|MISCONF|ERR (unknown|unsupported))/.test(messageOf(error))) throw error
  })
