// Tries both builds as users get them, from a tarball and from a git URL, each in an empty project: `npm run test:package`.
// Name some of the `trials` below after `--` to try only those projects.
import { deepStrictEqual as equal, match, ok, rejects } from "node:assert"
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { basename, dirname, join, resolve } from "node:path"
import { pathToFileURL } from "node:url"
import { needs } from "../support/needs.ts"
import { startMemcached, startMysql, startPostgres, startRedis } from "../support/servers.ts"
import { bundlesWithoutDrivers, cookieSessionsAreSmall } from "./bundles.js"
import { writeExamples } from "./examples.js"
import { builtSqlite, makeProject, read, runner, tool } from "./project.js"

const manifests = { 3: JSON.parse(read("package.json")), 4: JSON.parse(read("v4/package.json")) }
// The earlier releases that had each build, with its version in each.
const releases = { 3: { "release-1": "1.0.0", "release-2": "1.1.0" }, 4: { "release-2": "4.0.0" } }
const here = runner("", ".")
const nodes = { 3: process.execPath, 4: resolve("v4/runtime/node_modules/node/bin/node") }

// The manual's install lines name the tarballs in a folder beside the project.
const root = fs.mkdtempSync(join(tmpdir(), "effect-session-"))
const tarballOf = (major) => `effect-session-${manifests[major].version}.tgz`
const beside = (major) => `../effect-session/${tarballOf(major)}`

// The page that has each build's install line and its counter.
const firstPages = { 3: "docs/effect3.md", 4: "README.md" }
const counterOf = (major) => `manual/${firstPages[major].replace(".md", "")}/server.ts`

/** The packages on a page's line for a build, without the tarball. */
const installLine = (page, tarball) => {
  const line = read(page)
    .split("\n")
    .find((line) => line.startsWith("npm install ") && line.endsWith(tarball))
  ok(line, `${page} has no line that installs ${tarball}.`)
  return line.split(" ").slice(2, -1)
}

const pack = async (major) => {
  await here("npm", ...(major === 3 ? ["pack"] : ["run", "pack:v4"]))
  const tarball = join(root, "effect-session", tarballOf(major))
  fs.cpSync(tarballOf(major), tarball)
  await here(tool("publint"), "--strict", tarball)
  // On Effect 4, `#effect/*` leads to another package, where attw cannot follow. The project's own compiler does.
  const ignored = major === 4 ? ["--ignore-rules", "internal-resolution-error"] : []
  await here(tool("attw"), tarball, "--profile", "esm-only", ...ignored)
}

/** With Effect alone beside it, every module loads, and a missing driver is named. Gives each module's exports. */
const loadsWithoutDrivers = async (project, major) => {
  await project.install(
    ...installLine(firstPages[major], beside(major)).filter((name) => /^(effect|@effect\/platform)@/.test(name)),
    beside(major)
  )
  const extras = ["redis", "@effect/sql", "@effect/cli", "@effect/platform-node"]
  equal(
    extras.filter((name) => fs.existsSync(project.path(`node_modules/${name}`))),
    []
  )

  const paths = Object.keys(manifests[major].exports)
    .filter((path) => !path.endsWith(".json"))
    // On Effect 3 this one extends a class of @effect/rpc. The manual's examples use it.
    .filter((path) => major === 4 || path !== "./SessionRpc")
    .map((path) => `effect-session${path.slice(1)}`)
  const listings = paths.map((path) => `["${path}", Object.keys(await import("${path}"))]`)
  project.write("exports.js", `console.log(JSON.stringify([${listings}]))`)
  const modules = JSON.parse(await project.run("node", "exports.js"))
  // The project on the oldest peers has redis 4.
  await project.run("npm", "install", "--dry-run", "--no-audit", "--prefer-offline", "redis@5")
  await rejects(project.command("migrate", "--url", "sqlite:app.db"), {
    stderr: /Run: npm install .*@effect\/sql-sqlite-node@[\d.]+\n/
  })
  return modules
}

/** Installs what the examples import, at the versions that this repository tests. */
const installImports = (project, major, files) => {
  const versions = { ...manifests[3].devDependencies, ...manifests[major].devDependencies }
  if (major === 4) versions["@types/node"] = "24"
  const specifiers = files.flatMap((file) => [...read(file).matchAll(/from "((?:@[\w-]+\/)?[\w-]+)["/]/g)])
  const names = new Set(["@types/node", "vitest", ...specifiers.map(([, name]) => name)])
  if (names.has("express")) names.add("@types/express")
  const installed = JSON.parse(read(project.path("package.json"))).dependencies
  const wanted = [...names].filter((name) => !(name in installed))
  for (const name of wanted) ok(name in versions, `An example imports ${name}, which is no dev dependency.`)
  return project.install("-D", ...wanted.map((name) => `${name}@${versions[name]}`))
}

/** Whether importing an example only builds its routes and Layers. Others `declare` a part, listen, connect or read a file. */
const onlyBuilds = (file) => {
  const code = read(file)
  const neighbours = [...code.matchAll(/from "(\.\/\w+)\.js"/g)].map(([, name]) => join(dirname(file), `${name}.ts`))
  return !/^(export )?declare |runMain|^await |readFileSync/m.test(code) && neighbours.every(onlyBuilds)
}

const asTheManualSays = async (major) => {
  // As the manual says, the Effect 3 driver for D1 installs only with overrides for its peers.
  const project = makeProject(root, `effect${major}`, nodes[major], { overrides: manifests[major].overrides })
  const modules = await loadsWithoutDrivers(project, major)
  await bundlesWithoutDrivers(project)

  const line = installLine(firstPages[major], beside(major))
  if (major === 4) equal(line, installLine("docs/tutorial.md", beside(4)))
  await project.install(...line)

  const examples = [...writeExamples(major, project.path("manual")).keys()]
  const earlier = Object.keys(releases[major])
  const promised = earlier.flatMap((name) => [
    ...writeExamples(major, project.path(name), `test/release/${name}`).keys()
  ])
  // One project serves for the earlier releases' programs too, for as long as their install lines are today's.
  for (const [name, version] of Object.entries(releases[major])) {
    equal(line, installLine(`test/release/${name}/README.md`, `effect-session-${version}.tgz`))
  }
  await installImports(project, major, [...examples, ...promised])

  fs.mkdirSync(project.path("uses"))
  for (const [path, names] of modules) {
    const uses = names.map((name) => `export const _${name} = () => Module.${name}`)
    project.write(`uses/${basename(path)}.ts`, [`import * as Module from "${path}"`, ...uses].join("\n"))
  }
  await project.compile("manual", ...earlier, "uses")
  project.declarationsResolve()

  await project.run(
    project.path("node_modules/.bin/vitest"),
    "run",
    "--no-isolate",
    "--maxWorkers=1",
    "--testTimeout=120000"
  )
  for (const manual of ["manual", ...earlier]) {
    match(await project.runScript(`${manual}/README/program.ts`), /last_login.*theme/)
    await project.tryCounter(manual === "manual" ? counterOf(major) : `${manual}/README/server.ts`)
  }
  const loadable = promised.filter((file) => !file.endsWith(".test.ts") && onlyBuilds(file))
  ok(loadable.length > 20, `Only ${loadable.length} of the earlier programs would be run.`)
  project.write("load.ts", loadable.map((file) => `import ${JSON.stringify(file)}`).join("\n"))
  await project.runScript("load.ts")
  await cookieSessionsAreSmall(project, major)
}

/** Commits the working tree to a new repository, so that changes which are not yet committed are tried too. */
const makeRepository = () => {
  const directory = join(root, "repository")
  const git = (cwd, ...args) => execFileSync("git", args, { cwd, encoding: "utf8" }).trim()
  const files = git(".", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")
  for (const file of files.filter(fs.existsSync)) fs.cpSync(file, join(directory, file))
  git(directory, "init", "--quiet", "--initial-branch=main")
  git(directory, "add", "--all")
  git(directory, "-c", "user.name=Test", "-c", "user.email=test@example.com", "commit", "--quiet", "--message=Test")
  return { url: `git+${pathToFileURL(directory)}`, commit: git(directory, "rev-parse", "HEAD") }
}

let repository

/** The manual's git URL for a package manager and a build, filled in for that repository. */
const gitUrl = (manager, major) => {
  repository ??= makeRepository()
  const line = new RegExp(`^${manager} \\w+ "git\\+<url>(.*)" +# Effect ${major}`, "m").exec(read("docs/install.md"))
  ok(line, `docs/install.md has no git URL for ${manager} and Effect ${major}.`)
  return repository.url + line[1].replace("<full commit>", repository.commit).replace("<ref>", "main")
}

const installers = {
  npm: async (project, packages, url) => {
    await project.install(...packages)
    // Unlike that install, this one runs scripts, since one of them builds the package.
    await project.run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", url)
  },
  pnpm: (project, packages, url) => {
    // As the manual says, pnpm builds a git dependency only if it is allowed by name and commit.
    const allowed = `effect-session@${url.replace("#main", `#${repository.commit}`)}`
    project.write("pnpm-workspace.yaml", `updateNotifier: false\nallowBuilds:\n  ${allowed}: true\n`)
    return project.run(tool("pnpm"), "add", "--store-dir", join(root, "pnpm-store"), ...packages, url)
  }
}

/** A git URL gives the build that the manual says, with no compiler, and its counter runs on it. */
const fromGit = async (manager, major) => {
  const project = makeProject(root, `${manager}-git${major}`, nodes[major])
  Object.assign(project.env, { CC: "false", CXX: "false" })
  await installers[manager](project, installLine(firstPages[major], beside(major)), gitUrl(manager, major))
  const { version } = JSON.parse(read(project.path("node_modules/effect-session/package.json")))
  equal(version, manifests[major].version)

  writeExamples(major, project.path("manual"), ".", [firstPages[major]])
  await project.tryCounter(counterOf(major))
}

const conformance = `import * as Effect from "effect/Effect"
import * as Password from "effect-session/Password"
import * as StoreUrl from "effect-session/StoreUrl"
import * as Testing from "effect-session/Testing"
import { deepStrictEqual } from "node:assert"
for (const hasher of [Password.argon2(), Password.bcrypt()]) {
  const stored = await Effect.runPromise(Password.hash("right", [hasher]))
  const verdicts = Effect.forEach(["right", "wrong"], (password) => Password.verify(password, stored, [hasher]))
  deepStrictEqual(await Effect.runPromise(verdicts), [true, false])
}
for (const url of process.argv.slice(2)) {
  const cases = Testing.conformance(StoreUrl.layer({ url }), { server: url !== "cookie:", users: !/^(cookie|memcached)/.test(url) })
  for (const { name, test } of cases) {
    await Effect.runPromise(test).catch((cause) => Promise.reject(new Error(\`\${url}: \${name}\`, { cause })))
  }
}`

/** The lowest version of each Effect 3 peer installs, and passes the conformance suite on the engines that use it. */
const onTheOldestPeers = async () => {
  const lowest = (name) => `${name}@${/\d+\.\d+\.\d+/.exec(manifests[3].peerDependencies[name])[0]}`
  // The SQLite addon that was built for the repository serves here too.
  const overrides = { "better-sqlite3": JSON.parse(read(join(builtSqlite, "package.json"))).version }
  const project = makeProject(root, "oldest", process.execPath, { overrides })
  const core = [
    "effect",
    "@effect/platform",
    "@effect/sql",
    "@effect/sql-pg",
    "redis",
    "memcache-client",
    "@node-rs/argon2",
    "bcrypt"
  ].map(lowest)
  await project.install("-E", ...core, "@effect/experimental@0.57.0", beside(3))
  // Some of these ask for a slightly later Effect than our lowest, so only force puts them all in one project.
  const drivers = ["@effect/sql-sqlite-node", "@effect/sql-mysql2"].map(lowest)
  const server = ["platform-node@0.100.0", "rpc@0.72.1", "cluster@0.52.5", "workflow@0.12.2"].map(
    (name) => `@effect/${name}`
  )
  await project.install(
    "-E",
    "--force",
    ...drivers,
    ...server,
    `@types/node@${manifests[3].devDependencies["@types/node"]}`
  )

  writeExamples(3, project.path("manual"), ".", ["README.md", firstPages[3]])
  await project.compile(counterOf(3), "manual/README/program.ts")
  await project.tryCounter(counterOf(3))
  await project.run("node", "--input-type=module", "-e", 'import "effect-session/SessionRpc"')

  const starts = { postgres: startPostgres, mysql: startMysql, redis: startRedis, memcached: startMemcached }
  const servers = []
  try {
    for (const [name, start] of Object.entries(starts)) {
      if (needs[name].find()) servers.push(await start())
      else if (process.env.REQUIRE_ALL_SUITES) throw new Error(`Needs: ${needs[name].from}`)
      else console.log(`Skipped: the oldest ${name} driver. Needs: ${needs[name].from}`)
    }
    project.write("conformance.js", conformance)
    await project.run("node", "conformance.js", "cookie:", "sqlite:oldest.db", ...servers.map(({ url }) => url))
  } finally {
    await Promise.all(servers.map((server) => server.stop()))
  }
}

const packed = {}
const packOnce = (major) => (packed[major] ??= pack(major))

const trials = {
  effect3: () => packOnce(3).then(() => asTheManualSays(3)),
  effect4: () => packOnce(4).then(() => asTheManualSays(4)),
  oldest: () => packOnce(3).then(onTheOldestPeers),
  git3: () => fromGit("npm", 3),
  git4: () => fromGit("npm", 4),
  pnpm4: () => fromGit("pnpm", 4)
}
const chosen = (process.argv.length > 2 ? process.argv.slice(2) : Object.keys(trials)).map((name) => {
  ok(Object.hasOwn(trials, name), `There is no project called ${name}. Use: ${Object.keys(trials).join(", ")}.`)
  return trials[name]
})

try {
  const results = await Promise.allSettled(chosen.map((trial) => trial()))
  const failures = results.filter(({ status }) => status === "rejected")
  for (const { reason } of failures) console.error(`\n${reason.stack}`)
  console.log(failures.length === 0 ? "The package works as installed." : `\n${failures.length} project(s) failed.`)
  process.exitCode = failures.length === 0 ? 0 : 1
} finally {
  if (process.env.KEEP) console.log(`The projects are in ${root}.`)
  else fs.rmSync(root, { recursive: true, force: true })
}
