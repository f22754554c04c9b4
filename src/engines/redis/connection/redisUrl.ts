// Takes Redis URLs apart. Every part is honoured, refused, or reported as having no effect.
//
// The parameters are those that hosting services and redis-py, which Django uses, put in a URL. No message quotes a
// value from the URL, since a password that was not percent-encoded can end up in any part of it.
import { readFileSync } from "node:fs"
import { badSetting } from "../../../session/refusals.js"

/** Where a server listens. */
export interface Endpoint {
  readonly host: string
  readonly port: number
}

/** How a server's certificate is checked, and ours if it wants one. */
export interface Tls {
  readonly verify: boolean
  readonly checkName: boolean
  readonly servername: string | undefined
  readonly ca: Buffer | undefined
  readonly cert: Buffer | undefined
  readonly key: Buffer | undefined
}

/** All that it takes to connect to one server. */
export interface Server extends Endpoint {
  /** A Unix socket, which takes the place of the host and the port. */
  readonly path: string | undefined
  readonly family: number | undefined
  readonly tls: Tls | undefined
  readonly username: string | undefined
  readonly password: string | undefined
  readonly database: number
  readonly clientName: string | undefined
}

type Servers = readonly [Server, ...Array<Server>]

/** What a URL names. A Sentinel's `primary` has every setting but its host and port, which the Sentinels give. */
export type Topology =
  | { readonly _tag: "Single"; readonly server: Server }
  | { readonly _tag: "Cluster"; readonly seeds: Servers }
  | { readonly _tag: "Sentinel"; readonly sentinels: Servers; readonly name: string; readonly primary: Server }

/** A URL, taken apart. */
export interface RedisUrl {
  readonly topology: Topology
  /** The parameters that tune another client, and have no effect here. */
  readonly unused: ReadonlyArray<string>
}

/** An endpoint as `host:port`. */
export const nameOf = ({ host, port }: Endpoint): string => `${host}:${port}`

const schemes = /^(?:(?:redis|valkey)(s)?(?:[-+](cluster|sentinel))?|((?:(?:redis|valkey)\+)?unix|redis\+socket))$/

/** Whether URLs with this scheme name Redis. */
export const isRedisScheme = (scheme: string): boolean => schemes.test(scheme)

const tlsParameters = [
  "ssl_cert_reqs",
  "ssl_check_hostname",
  "ssl_ca_certs",
  "ssl_certfile",
  "ssl_keyfile",
  "servername"
]
const commonParameters = ["db", "username", "password", "client_name", "family", "ssl", "tls", ...tlsParameters]
const sentinelParameters = ["sentinel_username", "sentinel_password"]
const tuningParameters = [
  "decode_responses",
  "health_check_interval",
  "max_connections",
  "protocol",
  "retry_on_timeout",
  "socket_connect_timeout",
  "socket_keepalive",
  "socket_timeout",
  "timeout"
]

const flags = { true: true, yes: true, "1": true, false: false, no: false, "0": false }
const certificateRules = { required: true, optional: true, none: false }
const families = { "0": 0, "4": 4, "6": 6 }

/** What is wrong with a URL. It is thrown within this module, and leaves it as a `SessionConfigError`. */
class Refusal extends Error {}

const malformed = (): Refusal =>
  new Refusal(
    "must look like redis://user:password@host:6379/0. Percent-encode any of : / ? # @ , % in the user and password."
  )

const decoded = (text: string): string | undefined => {
  try {
    return decodeURIComponent(text) || undefined
  } catch {
    throw malformed()
  }
}

const choice = <A>(query: URLSearchParams, name: string, meanings: Record<string, A>): A | undefined => {
  // Python spells these as True, None and CERT_NONE.
  const value = query
    .get(name)
    ?.toLowerCase()
    .replace(/^cert_/, "")
  if (value === undefined) return undefined
  if (Object.hasOwn(meanings, value)) return meanings[value]
  throw new Refusal(`has a value for ${name} that is not one of: ${Object.keys(meanings).join(", ")}.`)
}

const file = (query: URLSearchParams, name: string): Buffer | undefined => {
  const path = query.get(name)
  try {
    return path === null ? undefined : readFileSync(path)
  } catch {
    throw new Refusal(`names a file in ${name} that cannot be read. Check its path and its permissions.`)
  }
}

/** The value of something that a URL can say in several places. */
const agreed = <A>(what: string, ...given: ReadonlyArray<A | null | undefined>): A | undefined => {
  const values = new Set(given.filter((value) => value !== null && value !== undefined))
  if (values.size > 1) throw new Refusal(`gives two different values for ${what}. Keep one.`)
  return [...values][0]
}

const checkParameters = (query: URLSearchParams, known: ReadonlyArray<string>): void => {
  // A ? in a password makes the rest of it look like parameters, which must not be quoted.
  const mayBePassword = [...query].flat().some((part) => part.includes("@"))
  for (const [name, value] of query) {
    agreed(known.includes(name) ? name : "a parameter", ...query.getAll(name))
    if (known.includes(name) || tuningParameters.includes(name)) continue
    if (mayBePassword || value === "" || !/^[a-z_-]{1,32}$/i.test(name)) throw malformed()
    throw new Refusal(`has the parameter ${name}, which is not supported. Remove it, or use: ${known.join(", ")}.`)
  }
}

const tlsOf = (secureScheme: boolean, query: URLSearchParams): Tls | undefined => {
  if (!agreed("TLS", secureScheme || undefined, choice(query, "ssl", flags), choice(query, "tls", flags))) {
    const stray = tlsParameters.find((name) => query.has(name))
    if (stray !== undefined) throw new Refusal(`has ${stray}, but does not use TLS. Start it with rediss://.`)
    return undefined
  }
  if (query.has("ssl_keyfile") && !query.has("ssl_certfile")) throw new Refusal("needs ssl_certfile with ssl_keyfile.")
  const cert = file(query, "ssl_certfile")
  return {
    verify: choice(query, "ssl_cert_reqs", certificateRules) ?? true,
    checkName: choice(query, "ssl_check_hostname", flags) ?? true,
    servername: query.get("servername") ?? undefined,
    ca: file(query, "ssl_ca_certs"),
    cert,
    // As in Python, one file may hold both the certificate and its key.
    key: file(query, "ssl_keyfile") ?? cert
  }
}

const databaseOf = (inPath: string, query: URLSearchParams): number => {
  const numbers = [inPath || null, query.get("db")].map((text) => {
    if (text === null) return undefined
    if (!/^\d{1,9}$/.test(text)) throw new Refusal("has a database that is not a number. End it with /0, or ?db=0.")
    return Number(text)
  })
  return agreed("the database", ...numbers) ?? 0
}

/** Splits a list of nodes at its commas, but not at those inside a password. */
const splitNodes = (list: string): ReadonlyArray<string> => {
  const nodes: Array<string> = []
  let start = 0
  for (const { index } of list.matchAll(/,/g)) {
    const node = list.slice(start, index)
    const rest = list.slice(index + 1)
    const isWhole = /@.*:\d+(\/\d*)?$/.test(node) || (node.includes("@") && /^[^@,:]*:[^@]*@/.test(rest))
    if (rest.includes("@") && !isWhole) continue
    nodes.push(node.trim())
    start = index + 1
  }
  return [...nodes, list.slice(start).trim()]
}

/** One `user:password@host:port/path` of a URL. */
interface Node {
  readonly host: string
  readonly port: number | undefined
  readonly username: string | undefined
  readonly password: string | undefined
  readonly path: string
}

const nodeOf = (text: string): Node => {
  if (!URL.canParse(`redis://${text}`)) throw malformed()
  const url = new URL(`redis://${text}`)
  return {
    host: url.hostname.replace(/^\[(.*)\]$/, "$1") || "localhost",
    port: url.port === "" ? undefined : Number(url.port),
    username: decoded(url.username),
    password: decoded(url.password),
    path: url.pathname.replace(/^\/|\/$/g, "")
  }
}

const serverOf = (node: Node, secureScheme: boolean, query: URLSearchParams): Server => ({
  host: node.host,
  port: node.port ?? 6379,
  path: undefined,
  family: choice(query, "family", families),
  tls: tlsOf(secureScheme, query),
  username: agreed("the user", node.username, query.get("username") || undefined),
  password: agreed("the password", node.password, query.get("password") || undefined),
  database: databaseOf(node.path, query),
  clientName: query.get("client_name") ?? undefined
})

const socketAt = (location: string, query: URLSearchParams): Topology => {
  const [, credentials = "", path] = /^([^/]*@)?(\/.+)$/.exec(location) ?? []
  if (path === undefined) throw new Refusal("must give the socket's whole path, as in unix:///run/redis.sock?db=0.")
  const server = serverOf(nodeOf(`${credentials}localhost`), false, query)
  if (server.tls !== undefined) throw new Refusal("asks for TLS on a Unix socket. Remove that, or use rediss://.")
  return { _tag: "Single", server: { ...server, path: decoded(path) } }
}

/** A node with no password or TLS of its own has the first node's. */
const clusterOf = (servers: ReadonlyArray<Server>): Topology => {
  const [first, ...others] = servers
  if (first === undefined) throw new Refusal("names no node. Give at least one, such as redis://localhost:7000.")
  if (servers.some(({ database }) => database !== 0)) {
    throw new Refusal("names a database, but a cluster has only database 0. Remove the number.")
  }
  const completed = others.map((server) => {
    const { password, username } = server.password === undefined && server.username === undefined ? first : server
    return { ...server, username, password, tls: server.tls ?? first.tls }
  })
  return { _tag: "Cluster", seeds: [first, ...completed] }
}

const sentinelAt = (nodes: ReadonlyArray<Node>, secureScheme: boolean, query: URLSearchParams): Topology => {
  const [first, ...others] = nodes
  const [, name, database = ""] = /^([^/]+)(?:\/([^/]*))?$/.exec(nodes.at(-1)?.path ?? "") ?? []
  if (first === undefined || name === undefined || nodes.slice(0, -1).some(({ path }) => path !== "")) {
    throw new Refusal("must end with the primary's name, as in redis-sentinel://a:26379,b:26379/mymaster/0.")
  }
  const username = agreed("the user", ...nodes.map((node) => node.username))
  const password = agreed("the password", ...nodes.map((node) => node.password))
  const primary = serverOf({ ...first, username, password, path: database }, secureScheme, query)
  const sentinelOf = ({ host, port = 26379 }: Node): Server => ({
    ...primary,
    host,
    port,
    username: query.get("sentinel_username") ?? undefined,
    password: query.get("sentinel_password") ?? undefined,
    database: 0
  })
  const sentinels: Servers = [sentinelOf(first), ...others.map(sentinelOf)]
  return { _tag: "Sentinel", sentinels, name: decoded(name) ?? name, primary }
}

const takeApart = (url: string): RedisUrl => {
  const [, scheme = "", location = "", search = ""] = /^([^:]+):(?:\/\/)?([^?]*)(?:\?(.*))?$/.exec(url.trim()) ?? []
  const [matched, secure, kind, unix] = schemes.exec(scheme.toLowerCase()) ?? []
  if (matched === undefined || url.includes("#")) throw malformed()
  if (/[,;]\s*(redis|valkey)s?:\/\//i.test(location)) {
    throw new Refusal("is a list of URLs. Give the primary's alone, or a cluster as redis-cluster://a:7000,b:7000.")
  }
  const query = new URLSearchParams(search)
  checkParameters(query, kind === "sentinel" ? [...commonParameters, ...sentinelParameters] : commonParameters)
  // Our connections speak RESP2, so a URL that asks for it is honoured.
  if (query.get("protocol") === "2") query.delete("protocol")
  const unused = tuningParameters.filter((name) => query.has(name))
  if (unix !== undefined) return { topology: socketAt(location, query), unused }

  const secureScheme = secure !== undefined
  if (kind === undefined && /,[^@]*$/.test(location)) {
    throw new Refusal("must name one host and port. For several, start it with redis-cluster:// or redis-sentinel://.")
  }
  if (kind === undefined) {
    return { topology: { _tag: "Single", server: serverOf(nodeOf(location), secureScheme, query) }, unused }
  }
  const texts = splitNodes(location)
  if (texts.includes("")) throw new Refusal("has an empty node in its list. List them as a:7000,b:7000.")
  const nodes = texts.map(nodeOf)
  if (kind === "sentinel") return { topology: sentinelAt(nodes, secureScheme, query), unused }
  return { topology: clusterOf(nodes.map((node) => serverOf(node, secureScheme, query))), unused }
}

const refusing = (setting: string, parse: () => RedisUrl): RedisUrl => {
  try {
    return parse()
  } catch (error) {
    throw badSetting(setting, error instanceof Refusal ? error.message : malformed().message)
  }
}

/** Takes the `url` option apart, or throws a `SessionConfigError`. */
export const parseUrl = (url: string): RedisUrl => refusing("url", () => takeApart(url))

/** Takes the `cluster` option apart, or throws a `SessionConfigError`. */
export const parseCluster = (urls: ReadonlyArray<string>): RedisUrl =>
  refusing("cluster", () => {
    const parsed = urls.map(takeApart)
    const servers = parsed.flatMap(({ topology }) => {
      if (topology._tag === "Cluster") return topology.seeds
      if (topology._tag === "Single" && topology.server.path === undefined) return [topology.server]
      throw new Refusal("takes the nodes' own URLs, such as redis://localhost:7000. Give any other kind as url.")
    })
    return { topology: clusterOf(servers), unused: [...new Set(parsed.flatMap(({ unused }) => unused))] }
  })
