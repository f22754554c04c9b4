// What the files of this folder have in common: a command, the one way to send it, and the two things that can.
//
// A `Dial` opens a `Connection` with some client library. `link.ts` keeps one open and replaces it when it goes bad,
// which gives a `Redis`. `cluster.ts` and `sentinel.ts` build a `Redis` from several links.
import { setTimeout as sleep } from "node:timers/promises"
import { messageOf } from "./redisErrors.js"

/** A command's name in capitals, then its arguments. */
export type Command = [name: string, ...args: Array<string | Buffer>]

/**
 * Sends a command, and gives its reply. A command that is still waiting for a connection at `sendBy`, by
 * `performance.now()`, fails unsent. The default is one timeout from now.
 */
export type Send = (command: Command, sendBy?: number) => Promise<unknown>

/** How strings come back. Text is cheaper, and Django's pickles need bytes. */
export type Replies = "text" | "bytes"

/** A client library's way to Redis, which never sends a command twice. */
export interface Connection {
  readonly send: Send
  readonly isOpen: () => boolean
  /** Given by a cluster's client, which stands for several servers. */
  readonly primaries?: () => Promise<ReadonlyArray<Send>>
}

/** Opens a connection, which is closed when `signal` aborts, even if it is still opening. */
export type Dial = (signal: AbortSignal) => Promise<Connection>

/** One server or a cluster, as the driver sees it. It replaces its connections when they go bad. */
export interface Redis {
  /** Goes to the primary that holds the command's key, never to a replica that may lag. */
  readonly send: Send
  /** Whether commands run in the order they were sent, as they do on a single connection. */
  readonly ordered: boolean
  /** Connects if need be, and gives a way to each primary. */
  readonly primaries: () => Promise<ReadonlyArray<Send>>
  /** Waits for the replies that are due, for little more than one timeout, and closes the connections. */
  readonly close: () => Promise<void>
}

/** The key that a command works on. None of ours has two, and a script's comes after its source and the count of keys. */
export const keyOf = (command: Command): string => String(command[command[0].startsWith("EVAL") ? 3 : 1] ?? "")

/** Does nothing, for an outcome that nobody waits for. */
export const ignore = (): void => {}

/** Waits for a reply, since a server that is frozen still accepts connections. */
export const ping = (send: Send): Promise<unknown> =>
  send(["PING"]).catch((error: unknown) => {
    // A server that answers in one of these ways may still serve sessions.
    if (!/^(NOPERM|MISCONF|ERR (unknown|unsupported))/.test(messageOf(error))) throw error
  })

/** The least time between two attempts to connect, or to map a cluster, in milliseconds. */
const attemptSpacing = 100

/** Makes a function to wait on before each attempt, so that an outage does not become a flood of them. */
export const makePacer = (): (() => Promise<void>) => {
  let nextAttemptAt = 0
  return async () => {
    const pause = nextAttemptAt - performance.now()
    if (pause > 0) await sleep(pause)
    nextAttemptAt = performance.now() + attemptSpacing
  }
}
