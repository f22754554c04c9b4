// Where a server's CPU goes on one route, by package.
import { attach, start } from "./load.js"

const ownerOf = ({ functionName, url }) => {
  if (functionName === "(garbage collector)") return "garbage collection"
  const name = /node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(url)?.[1]
  if (name === "effect" || name?.startsWith("@effect/platform")) return "Effect"
  if (name !== undefined) return "store client"
  if (url.includes("/dist/")) return "effect-session"
  return url.startsWith("node:internal/crypto") ? "node:crypto" : undefined
}

/** Sampled microseconds a request, by owner and by function. */
export const profile = async (contender, route) => {
  const server = await start(contender)
  const { run } = await attach(server, route === "ignore" ? undefined : route === "user" ? "login" : "seed")
  const load = () => run(route, (requests) => requests >= 20_000)
  await load()
  await server.ask("profile")
  await load()
  const { nodes, samples, timeDeltas } = await server.ask("profiled")
  await server.stop()
  const byId = new Map(nodes.map((node) => [node.id, node]))
  for (const node of nodes) for (const child of node.children ?? []) byId.get(child).parent = node
  const owners = {}
  const functions = {}
  samples.forEach((id, index) => {
    const { callFrame, parent } = byId.get(id)
    if (callFrame.functionName === "(idle)" || callFrame.url === "node:inspector") return
    // A native function belongs to its caller.
    const owner =
      ownerOf(callFrame) ??
      (callFrame.url === "" && parent ? ownerOf(parent.callFrame) : undefined) ??
      "Node and system calls"
    const name = `${callFrame.functionName} ${callFrame.url.split("/").slice(-2).join("/")}:${callFrame.lineNumber + 1}`
    const micros = timeDeltas[index] / 20_000
    owners[owner] = (owners[owner] ?? 0) + micros
    functions[name] = (functions[name] ?? 0) + micros
  })
  return { name: route === "ignore" ? "bare" : `${contender.store} ${route}`, owners, functions }
}
