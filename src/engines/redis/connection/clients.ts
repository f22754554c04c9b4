// Recognises the client that an application passes as `client`, and makes it safe for sessions or refuses it.
//
// The application's client is never closed, reconnected or reconfigured. Where it cannot be relied on, the store opens
// a connection of its own with the same settings.
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { setTimeout as sleep } from "node:timers/promises"
import { badSetting } from "../../../session/refusals.js"
import { budgetsOf } from "../../budgets.js"
import { dialIoredis, type Ioredis } from "./ioredis.js"
import { makeLink } from "./link.js"
import { commandOptions, type NodeClient, type Openable, openClient, openSingle } from "./nodeRedis.js"
import { type Command, type Connection, type Dial, ignore, keyOf, ping, type Redis, type Replies } from "./protocol.js"
import { isReply } from "./redisErrors.js"

interface NodeSingle extends NodeClient {
  readonly isOpen: boolean
  /** Missing before version 4.1.1. */
  readonly isReady?: boolean
  readonly options?: { readonly socket?: object; readonly legacyMode?: boolean; readonly disableClientInfo?: boolean }
  /** Where version 4 keeps its promises when it is in legacy mode. */
  readonly v4: NodeClient
  /** Missing on an application's own wrapper. */
  readonly duplicate: (overrides: object) => NodeClient
}

interface NodePool {
  readonly execute: (use: (client: NodeSingle) => NodeSingle) => Promise<NodeSingle>
}

interface NodeCluster extends Openable {
  readonly sendCommand: (key: string, readOnly: boolean, command: Command, options: object) => Promise<unknown>
  /** Before version 4.6 there is only `getMasters`, and each node has its client from the start. */
  readonly masters?: ReadonlyArray<{ readonly client: NodeSingle }>
  readonly getMasters: () => ReadonlyArray<{ readonly client: NodeSingle }>
  readonly nodeClient?: (node: unknown) => NodeSingle | Promise<NodeSingle>
  readonly duplicate?: (overrides: object) => NodeCluster
}

interface BunClient {
  readonly connected: boolean
  readonly send: (name: string, args: ReadonlyArray<string | Buffer>) => Promise<unknown>
  readonly getBuffer: (key: string | Buffer) => Promise<Uint8Array | null>
  readonly duplicate: () => Promise<BunClient>
  readonly close: () => void
  onconnect: () => void
}

interface Reserved {
  readonly send: (...command: Command) => Effect.Effect<unknown, { readonly cause: unknown }>
}

interface RedisService {
  readonly reserve: Effect.Effect<Reserved, { readonly cause: unknown }, Scope.Scope>
}

/**
 * Uses the application's client until it fails, and duplicates of it from then on. A duplicate forgets a database
 * that was chosen with `select`, so Redis is asked which one it is. If it does not say, there are no duplicates.
 */
const borrowThenDuplicate = (borrowed: Connection, duplicate: Dial): Dial => {
  let database: string | undefined
  let lent = false
  borrowed.send(["CLIENT", "INFO"]).then((info) => {
    database = / db=(\d+)/.exec(String(info))?.[1]
  }, ignore)
  return async (signal) => {
    if (!lent || database === undefined) {
      lent = true
      return { ...borrowed, isOpen: () => database === undefined || borrowed.isOpen() }
    }
    const connection = await duplicate(signal)
    await connection.send(["SELECT", database]).catch((error: unknown) => {
      // Some servers have only database 0, and no SELECT.
      if (database !== "0" || !isReply(error)) throw error
    })
    return connection
  }
}

const dialNodeSingle = (client: NodeSingle, replies: Replies): Dial => {
  const options = commandOptions(replies)
  const sender = client.options?.legacyMode ? client.v4 : client
  const borrowed: Connection = {
    send: (command) => sender.sendCommand(command, options),
    isOpen: () => client.isReady ?? client.isOpen
  }
  // `disableClientInfo` is for proxies that hang up on the CLIENT command, so the database cannot be asked for.
  if (client.duplicate === undefined || client.options?.disableClientInfo) {
    return async () => ({ ...borrowed, isOpen: () => true })
  }
  return borrowThenDuplicate(borrowed, (signal) => openDuplicate(client, replies, signal))
}

const openDuplicate = (model: NodeSingle, replies: Replies, signal: AbortSignal): Promise<Connection> => {
  const create = (socket: object): NodeClient =>
    model.duplicate({ legacyMode: false, clientSideCache: undefined, socket: { ...model.options?.socket, ...socket } })
  return openSingle(create, replies, signal)
}

/** A pool may run commands in any order, and cannot be made to drop a bad connection. So it only lends its settings. */
const dialNodePool =
  (pool: NodePool, replies: Replies): Dial =>
  async (signal) => {
    const model = await pool.execute((client) => client)
    signal.throwIfAborted()
    return openDuplicate(model, replies, signal)
  }

/** The client of each primary. One that is still connecting may never get an answer. */
const primariesOf = (cluster: NodeCluster): Array<Promise<NodeSingle>> =>
  (cluster.masters ?? cluster.getMasters()).map(async (node) => cluster.nodeClient?.(node) ?? node.client)

/** Uses the application's cluster until it fails. It never notices a frozen primary, but a new duplicate does. */
const dialNodeCluster = (model: NodeCluster, timeout: number, replies: Replies): Dial => {
  const options = commandOptions(replies)
  const over = (cluster: NodeCluster, isOpen: () => boolean): Connection => ({
    send: (command) => cluster.sendCommand(keyOf(command), false, command, options),
    isOpen,
    primaries: async () => {
      const clients = await Promise.all(primariesOf(cluster))
      return clients.map((client) => (command) => client.sendCommand(command, options))
    }
  })
  // A duplicate would wait for ever on a frozen node if it asked that one first, so it starts from one that answers.
  const answering = (): Promise<NodeSingle | void> => {
    const answers = primariesOf(model).map(async (connecting) => {
      const client = await connecting
      await ping((command) => client.sendCommand(command, options))
      return client
    })
    return Promise.race([Promise.any(answers).catch(ignore), sleep(budgetsOf(timeout).redisNode)])
  }
  const duplicate = model.duplicate?.bind(model)
  let lent = false
  return async (signal) => {
    if (!lent || duplicate === undefined) {
      lent = true
      return over(model, () => true)
    }
    const node = (await answering())?.options
    signal.throwIfAborted()
    const create = (socket: object): NodeCluster =>
      duplicate({
        minimizeConnections: true,
        useReplicas: false,
        clientSideCache: undefined,
        ...(node && {
          rootNodes: [{ socket: node.socket }],
          defaults: { ...node, clientSideCache: undefined, socket: { ...node.socket, ...socket } }
        })
      })
    const { client, isOpen } = await openClient(create, signal)
    return over(client, isOpen)
  }
}

const dialBun = (model: BunClient, replies: Replies): Dial => {
  const over = (client: BunClient): Connection => ({
    send: async (command) => {
      const [name, ...args] = command
      if (replies === "text" || name !== "GET") return client.send(name, args)
      const bytes = await client.getBuffer(keyOf(command))
      return bytes && Buffer.from(bytes)
    },
    isOpen: () => client.connected
  })
  return borrowThenDuplicate(over(model), async (signal) => {
    const client = await model.duplicate()
    if (signal.aborted) client.close()
    signal.throwIfAborted()
    signal.addEventListener("abort", () => client.close())
    const connection = over(client)
    await ping(connection.send)
    // Bun's client reconnects by itself, and may then be in another database, so we stop using it.
    let reconnected = false
    client.onconnect = () => {
      reconnected = true
    }
    return { ...connection, isOpen: () => !reconnected && client.connected }
  })
}

/** Holds one of the service's reserved connections. Unlike its shared one, those can be given up when they go bad. */
const dialService =
  (service: RedisService): Dial =>
  async (signal) => {
    const reserved = await new Promise<Reserved>((resolve, reject) => {
      const hold = Effect.flatMap(service.reserve, (connection) => {
        resolve(connection)
        return Effect.never
      })
      const held = Effect.mapError(Effect.scoped(hold), ({ cause }) => reject(cause))
      void Effect.runPromiseExit(held, { signal })
    })
    const send = async (command: Command): Promise<unknown> => {
      const exit = await Effect.runPromiseExit(Effect.mapError(reserved.send(...command), ({ cause }) => cause))
      if (Exit.isSuccess(exit)) return exit.value
      throw Cause.squash(exit.cause)
    }
    await ping(send)
    return { send, isOpen: () => true }
  }

const refuseKeyPrefix = (library: string, keyPrefix: unknown): void => {
  if (!keyPrefix) return
  throw badSetting(
    "client",
    `is ${library} client with a keyPrefix, which would not apply to sessions. Pass a client without one, or a url, ` +
      "and name the sessions' keys with the prefix option."
  )
}

/** Adapts an application's client, or throws a `SessionConfigError`. */
export const adopt = (client: unknown, timeout: number, replies: Replies): Redis => {
  const has = (name: string): boolean => Predicate.hasProperty(client, name)
  const over = (dial: Dial, ordered: boolean): Redis => ({ ...makeLink(dial, timeout), ordered })

  if (has("callBuffer") && has("duplicate")) {
    const model = client as Ioredis
    refuseKeyPrefix("an ioredis or iovalkey", model.options.keyPrefix || model.options.redisOptions?.keyPrefix)
    return over(dialIoredis(model, timeout, replies), !model.isCluster)
  }
  if (has("_mgr") && has("sendCommand")) {
    throw badSetting(
      "client",
      "is a node-redis client of several databases. Its failover could reach one where ended sessions still live, and " +
        "its connections cannot be replaced. Pass a client of one database, or a url."
    )
  }
  if (has("getSentinelNode")) {
    throw badSetting(
      "client",
      "is a node-redis Sentinel client, which sends a write again when its reply was lost. " +
        "Give a url instead, such as redis-sentinel://a:26379,b:26379/mymaster."
    )
  }
  if (has("sendCommand")) {
    refuseKeyPrefix("a node-redis", Predicate.hasProperty(client, "_keyPrefix") && client._keyPrefix)
    if (has("masters") || has("getMasters")) {
      return over(dialNodeCluster(client as NodeCluster, timeout, replies), false)
    }
    if (has("execute")) return over(dialNodePool(client as NodePool, replies), true)
    // A wrapper has no `duplicate`, and may hide several connections.
    return over(dialNodeSingle(client as NodeSingle, replies), has("duplicate"))
  }
  if (has("getBuffer") && has("send")) return over(dialBun(client as BunClient, replies), true)
  if (has("reserve")) {
    if (replies === "text") return over(dialService(client as RedisService), true)
    throw badSetting("client", "is Effect's Redis service, which cannot carry Django's binary entries. Give a url.")
  }
  throw badSetting(
    "client",
    "must be a client of node-redis 4 to 6, ioredis, iovalkey or Bun, or Effect's Redis service. Or give a url."
  )
}
