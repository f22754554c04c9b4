// Effect 3's SQLite driver depends on better-sqlite3, which takes a compiler or GitHub to install. The root manifest
// gives npm this folder under that name, so that neither `npm ci` nor an install from a git URL needs them.
// `npm run setup sqlite` puts the real package in packages/. It is loaded late, so the driver can be imported without it.
module.exports = function Database(...args) {
  const RealDatabase = module.require("./packages/node_modules/better-sqlite3")
  return new RealDatabase(...args)
}
