// node wasm.mjs MICROPYTHON.mjs CODE PATH...: run code with those files and folders in /lib.
import fs from "node:fs";
import path from "node:path";

const [runtime, code, packageRoot, ...files] = process.argv.slice(2);
const { loadMicroPython } = await import(runtime);
const mp = await loadMicroPython({ heapsize: 64 << 20 });

function copy(from, folder) {
  const to = `${folder}/${path.basename(from)}`;
  if (!fs.statSync(from).isDirectory()) return mp.FS.writeFile(to, fs.readFileSync(from));
  mp.FS.mkdir(to);
  for (const name of fs.readdirSync(from)) copy(path.join(from, name), to);
}

mp.FS.mkdirTree("/lib");
for (const from of [path.join(packageRoot, "tinytally"), ...files]) copy(from, "/lib");
try {
  mp.runPython(code);
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
