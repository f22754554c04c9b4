import * as Effect from "#effect/Effect"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { badSetting } from "../../session/errors.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { reveal } from "../../settings/config.js"
import { optional } from "../packages.js"

/** The part of a `redis` client or cluster that tells them apart; pass what `createClient` or `createCluster` gave. */
export interface RedisClient {
  readonly isOpen: boolean
  readonly sendCommand: (...args: never) => Promise<unknown>
}

/** Where Redis is: exactly one of `url`, `cluster` and `client`. */
export interface RedisTarget {
  /** One server, as `redis://` or `rediss://`. */
  readonly url?: string | Redacted.Redacted<string> | undefined
  /** Any nodes of a Redis Cluster; the first one's credentials and TLS apply to all. */
  readonly cluster?: ReadonlyArray<string | Redacted.Redacted<string>> | undefined
  /** Your own connected client or cluster, which you close. */
  readonly client?: RedisClient | undefined
}

/** How strings come back; text is cheaper. */
type Replies = "text" | "bytes"

type Command = Array<string | Buffer>

/** Sends a command. */
export type Send = (command: Command) => Promise<unknown>

/** One server or a cluster, behind the same calls. */
export interface Redis {
  readonly clustered: boolean
  /** Goes to the primary that holds the key, never to a replica that may lag. */
  readonly send: (key: string, command: Command) => Promise<unknown>
  readonly primaries: () => Promise<ReadonlyArray<Send>>
}

interface Single {
  readonly sendCommand: (command: Command, options: object) => Promise<unknown>
}

interface Cluster {
  readonly sendCommand: (key: string, readOnly: boolean, command: Command, options: object) => Promise<unknown>
  readonly masters: ReadonlyArray<unknown>
  readonly nodeClient: (node: unknown) => Promise<Single>
}

/** `notReady` gives a promise to wait for, or to fail with, while the client cannot take commands. */
const adapt = (client: RedisClient, replies: Replies, notReady: () => Promise<unknown> | undefined): Redis => {
  // 36 is RESP's blob string. The store has its own deadline, so the client's timer is off.
  const options = { typeMapping: replies === "bytes" ? { 36: Buffer } : {}, timeout: undefined }
  const sender =
    (node: Single): Send =>
    (command) =>
      node.sendCommand(command, options)
  if (!("masters" in client)) {
    const send = sender(client as unknown as Single)
    return { clustered: false, send: (_, command) => notReady() ?? send(command), primaries: async () => [send] }
  }
  const cluster = client as unknown as Cluster
  return {
    clustered: true,
    send: async (key, command) => {
      await notReady()
      return cluster.sendCommand(key, false, command, options)
    },
    primaries: async () => {
      await notReady()
      return Promise.all(cluster.masters.map(async (node) => sender(await cluster.nodeClient(node))))
    }
  }
}

interface OwnClient extends RedisClient {
  readonly connect: () => Promise<unknown>
  readonly destroy: () => void
  readonly isReady?: boolean
  readonly on: (event: "error", listener: (error: unknown) => void) => unknown
  readonly once: OwnClient["on"]
}

const create = (
  { createClient, createCluster }: typeof import("redis"),
  { cluster, url }: RedisTarget,
  timeout: number
): OwnClient => {
  const shared = {
    // A write that was reported as failed must not be sent once the server is back.
    disableOfflineQueue: true,
    // Bounds what piles up while the server is frozen.
    commandsQueueMaxLength: 50_000,
    socket: { connectTimeout: timeout, reconnectStrategy: (tries: number) => Math.min(50 * 2 ** tries, 1000) }
  }
  if (url !== undefined) return createClient({ ...shared, url: new URL(reveal(url)).href })
  const urls = (cluster ?? []).map(reveal)
  const { password, protocol, username } = new URL(urls[0] ?? "")
  const defaults = {
    ...shared,
    ...(username && { username: decodeURIComponent(username) }),
    ...(password && { password: decodeURIComponent(password) }),
    ...(protocol === "rediss:" && { socket: { ...shared.socket, tls: true as const } })
  }
  return createCluster({ rootNodes: urls.map((url) => ({ url })), defaults })
}

/** Opens the connection, waiting only for its first attempt; it reconnects by itself from then on. */
export const connect = (
  target: RedisTarget,
  timeout: number,
  replies: Replies
): Effect.Effect<Redis, SessionConfigError, Scope.Scope> =>
  Effect.gen(function* () {
    if ([target.url, target.cluster, target.client].filter((given) => given !== undefined).length !== 1) {
      return yield* badSetting("url", "or cluster or client must be given for Redis, and only one of them.")
    }
    if (target.client !== undefined) return adapt(target.client, replies, () => undefined)
    const redis = yield* optional("redis", () => import("redis"))
    const client = yield* Effect.acquireRelease(
      Effect.try({
        try: () => create(redis, target, timeout),
        catch: () =>
          badSetting(target.url === undefined ? "cluster" : "url", "must look like redis://user:password@host:6379.")
      }),
      (client) => Effect.ignore(Effect.try(() => client.destroy()))
    )
    // Without a listener, an error would crash the process. It is kept, since "offline" does not say why.
    let lastError: unknown = new Error("Redis has not answered yet")
    client.on("error", (error) => (lastError = error))
    // A cluster that found no node at first does not try again unless asked.
    let connecting: Promise<unknown> | undefined
    let closed = false
    yield* Effect.addFinalizer(() => Effect.sync(() => (closed = true)))
    const open = (): Promise<unknown> | undefined =>
      (connecting ??= client.isOpen || closed ? undefined : client.connect().finally(() => (connecting = undefined)))
    yield* Effect.callback<void>((resume) => {
      const timer = setTimeout(() => done(), timeout)
      const done = (): void => {
        clearTimeout(timer)
        resume(Effect.void)
      }
      client.once("error", done)
      open()?.then(done, done)
    })
    return adapt(
      client,
      replies,
      target.cluster ? open : () => (client.isReady ? undefined : Promise.reject(lastError))
    )
  })
