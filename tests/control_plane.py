"""Kubernetes' own control plane, on loopback. It has no kubelet, so Pods are admitted but never run."""

import contextlib
import json
import secrets
import subprocess

import yaml

from tests.identities import certificate
from tests.parts import SERVERS, Daemon, eventually, free_port, program


def kubernetes_program(name):
    return program(name, "make build/servers/kubernetes", SERVERS / "kubernetes" / "bin")


def render(folder):
    return subprocess.check_output([kubernetes_program("kubectl"), "kustomize", folder], text=True)


class Kubectl:
    def __init__(self, folder):
        self.config = folder / "kubeconfig"
        self._command = [
            kubernetes_program("kubectl"),
            f"--kubeconfig={self.config}",
            f"--cache-dir={folder}/cache",
        ]

    def __call__(self, *arguments):
        return subprocess.run([*self._command, *arguments], capture_output=True, text=True)

    def get(self, kind, namespace):
        return json.loads(self("get", kind, f"--namespace={namespace}", "--output=json").stdout)["items"]


@contextlib.contextmanager
def control_plane(folder):
    etcd, api_server, controllers = map(
        kubernetes_program, ["etcd", "kube-apiserver", "kube-controller-manager"]
    )
    store_port, peer_port, port = (free_port() for _ in range(3))
    store_url, peer_url = f"http://127.0.0.1:{store_port}", f"http://127.0.0.1:{peer_port}"
    own, token, kubectl = certificate(folder, "api"), secrets.token_hex(), Kubectl(folder)
    (folder / "tokens.csv").write_text(f"{token},operator,operator,system:masters\n")
    cluster = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(own["cert_file"])}
    config = {
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    kubectl.config.write_text(yaml.dump(config))
    flags = {
        etcd: {
            "data-dir": folder / "etcd",
            "listen-client-urls": store_url,
            "advertise-client-urls": store_url,
            "listen-peer-urls": peer_url,
            "unsafe-no-fsync": "true",
        },
        api_server: {
            "etcd-servers": store_url,
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "secure-port": port,
            "tls-cert-file": own["cert_file"],
            "tls-private-key-file": own["key_file"],
            "token-auth-file": folder / "tokens.csv",
            "authorization-mode": "RBAC",
            "service-account-issuer": "test",
            "service-account-key-file": own["cert_file"],
            "service-account-signing-key-file": own["key_file"],
            "service-cluster-ip-range": "10.0.0.0/24",
            "endpoint-reconciler-type": "none",
        },
        controllers: {
            "kubeconfig": kubectl.config,
            "secure-port": 0,
            "leader-elect": "false",
            "controllers": "deployment,replicaset,serviceaccount",
        },
    }
    with contextlib.ExitStack() as stack:

        def start(path, port=None):
            command = [path, *(f"--{name}={value}" for name, value in flags[path].items())]
            return stack.enter_context(contextlib.closing(Daemon(command, port, folder / f"{path.name}.log")))

        start(etcd, store_port).wait()
        start(api_server, port).wait()
        eventually(lambda: kubectl("get", "--raw=/readyz").returncode == 0)
        start(controllers)
        yield kubectl
