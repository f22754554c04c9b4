// Connections through the `redis` package (node-redis), from version 4 to 6.
//
// Each connection is used until it fails, and is never left to reconnect: `link.ts` opens another instead.
import { setMaxListeners } from "node:events"
import { isIP } from "node:net"
import { checkServerIdentity, type PeerCertificate } from "node:tls"
import { budgetsOf } from "../../budgets.js"
import { type Endpoint, nameOf, type Server, type Topology } from "./redisUrl.js"
import { makeCluster } from "./cluster.js"
import { makeLink } from "./link.js"
import {
  type Command,
  type Connection,
  type Dial,
  ignore,
  ping,
  type Redis,
  type Replies,
  type Send
} from "./protocol.js"
import { messageOf } from "./redisErrors.js"
import { makeSentinel } from "./sentinel.js"

/** What we use of a client or a cluster to open and close it. */
export interface Openable {
  readonly connect: () => Promise<unknown>
  readonly on: (event: "error", listener: (error: unknown) => void) => unknown
  /** Version 4 has only `disconnect`. */
  readonly destroy?: () => void
  readonly disconnect: () => Promise<void>
}

/** What we use of a client for one server. */
export interface NodeClient extends Openable {
  readonly sendCommand: (command: Command, options: object) => Promise<unknown>
}

/** What we use of the package. */
export interface NodeRedis {
  readonly DEFAULT_RESP?: number
  readonly createClient: (options: object) => { readonly duplicate: (overrides: object) => NodeClient }
}

/** The options of each command. Version 4 reads `returnBuffers`, and later ones `typeMapping`. */
export const commandOptions = (replies: Replies): object => ({
  returnBuffers: replies === "bytes",
  // 36 is RESP's blob string.
  typeMapping: replies === "bytes" ? { 36: Buffer } : {},
  // The store has its own timeout, so the client's timer is off.
  timeout: undefined
})

/** Connects the client that `create` makes, which must put the given options in its `socket`. */
export const openClient = async <Client extends Openable>(
  create: (socket: object) => Client,
  signal: AbortSignal
): Promise<{ readonly client: Client; readonly isOpen: () => boolean }> => {
  // The client cannot close a socket that is still connecting, but a signal can. A cluster has a socket for each node.
  const sockets = new AbortController()
  setMaxListeners(0, sockets.signal)
  const client = create({ signal: sockets.signal, reconnectStrategy: () => new Error("Not reconnecting") })
  const destroy = async (): Promise<void> => (client.destroy ? client.destroy() : client.disconnect())
  const close = (): void => {
    destroy().catch(ignore)
    sockets.abort()
  }
  let failure: unknown
  signal.addEventListener("abort", close)
  client.on("error", (error) => {
    // Early versions try once more whatever their strategy says, straight after this event. Closing next ends that too.
    if (failure === undefined) queueMicrotask(close)
    failure ??= error
  })
  await client.connect().catch((error: unknown) => {
    throw failure ?? error
  })
  return { client, isOpen: () => failure === undefined }
}

/** Connects a client for one server. */
export const openSingle = async (
  create: (socket: object) => NodeClient,
  replies: Replies,
  signal: AbortSignal
): Promise<Connection> => {
  const { client, isOpen } = await openClient(create, signal)
  const options = commandOptions(replies)
  return { send: (command) => client.sendCommand(command, options), isOpen }
}

/**
 * Cluster nodes and Sentinels often give bare addresses that no certificate names. So a certificate may name `home`
 * instead, which is the host in the URL.
 */
const socketOptions = ({ family, host, path, port, tls }: Server, home: string): object => {
  if (path !== undefined) return { path }
  if (tls === undefined) return { host, port, family }
  const servername = tls.servername ?? [host, home].find((name) => isIP(name) === 0)
  const checkName = (_: string, certificate: PeerCertificate): Error | undefined => {
    if (!tls.checkName) return undefined
    if (tls.servername !== undefined) return checkServerIdentity(tls.servername, certificate)
    return checkServerIdentity(host, certificate) && checkServerIdentity(servername ?? host, certificate)
  }
  const { ca, cert, key, verify } = tls
  return {
    host,
    port,
    family,
    tls: true,
    servername,
    ca,
    cert,
    key,
    rejectUnauthorized: verify,
    checkServerIdentity: checkName
  }
}

const logIn = async (send: Send, { password, username = "default" }: Server): Promise<void> => {
  if (username !== "default") {
    await send(["AUTH", username, password ?? ""])
  } else if (password !== undefined) {
    // Proxies know only the form with no user. A server that needs no password takes any, as it does in other clients.
    await send(["AUTH", password]).catch((error: unknown) => {
      if (!messageOf(error).includes("without any password configured")) throw error
    })
  }
}

/** Opens the connections that a URL names. They speak RESP2, which every server and proxy knows. */
export const connectTo = (library: NodeRedis, topology: Topology, timeout: number, replies: Replies): Redis => {
  // Version 6 must be told to speak RESP2. Version 5 does by default, and if told would send HELLO, which proxies refuse.
  const RESP = library.DEFAULT_RESP === undefined ? undefined : 2
  // Creating a client defines every command anew, which is too slow for each attempt during an outage. Copying is not.
  const model = library.createClient({ RESP, disableClientInfo: true })
  const connectTimeout = budgetsOf(timeout).redisSocket
  const dialTo =
    (server: Server, home = server.host): Dial =>
    async (signal) => {
      const create = (socket: object): NodeClient =>
        model.duplicate({ socket: { ...socketOptions(server, home), connectTimeout, ...socket } })
      const connection = await openSingle(create, replies, signal)
      const { send } = connection
      // These commands share one round trip. The first of them to fail explains why the later ones did.
      const greetings = await Promise.allSettled([
        logIn(send, server),
        server.database === 0 || send(["SELECT", String(server.database)]),
        server.clientName === undefined || send(["CLIENT", "SETNAME", server.clientName]),
        ping(send)
      ])
      for (const greeting of greetings) if (greeting.status === "rejected") throw greeting.reason
      return connection
    }

  switch (topology._tag) {
    case "Single":
      return makeLink(dialTo(topology.server), timeout)
    case "Cluster": {
      const { seeds } = topology
      const serverAt = (node: Endpoint): Server =>
        seeds.find((seed) => nameOf(seed) === nameOf(node)) ?? { ...seeds[0], ...node }
      return makeCluster(seeds, (node) => makeLink(dialTo(serverAt(node), seeds[0].host), timeout), timeout)
    }
    case "Sentinel": {
      const { name, primary } = topology
      const sentinels = topology.sentinels.map((sentinel) => makeLink(dialTo(sentinel), timeout))
      return makeSentinel(sentinels, name, (found) => dialTo({ ...primary, ...found }, primary.host), timeout)
    }
  }
}
