/*
 * Why a PCI device cannot be had. DPDK reports all reasons alike, so we ask sysfs and VFIO
 * ourselves.
 */
#include "io/dpdk/nic.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/vfio.h>
#include <rte_pci.h>
#include <rte_version.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define CLASS_SHIFT 16
#define CLASS_NETWORK 0x02
#define VFIO_CONTAINER "/dev/vfio/vfio"

struct pci_text {
    char text[PATH_MAX];
};

/* In sysfs's spelling. */
static struct pci_text address_of(const char *port)
{
    struct rte_pci_addr address = {0};
    struct pci_text name;

    snprintf(name.text, sizeof(name.text), "%.*s", (int)strcspn(port, ","), port);
    rte_pci_addr_parse(name.text, &address);
    rte_pci_device_name(&address, name.text, sizeof(name.text));
    return name;
}

static struct pci_text path_of(const char *port, const char *attribute)
{
    struct pci_text path;

    snprintf(path.text, sizeof(path.text), "/sys/bus/pci/devices/%.*s/%s", (int)PCI_PRI_STR_SIZE,
             address_of(port).text, attribute);
    return path;
}

static unsigned read_number(const char *port, const char *attribute)
{
    int fd = open(path_of(port, attribute).text, O_RDONLY | O_CLOEXEC);
    char text[16] = "";

    if (fd < 0)
        return 0;

    ssize_t length = read(fd, text, sizeof(text) - 1);

    close(fd);
    return length > 0 ? strtoul(text, NULL, 0) : 0;
}

/* The last part of what the link points to. It is empty if there is no link. */
static struct pci_text read_link(const char *port, const char *attribute)
{
    struct pci_text target = {""}, name;

    if (readlink(path_of(port, attribute).text, target.text, sizeof(target.text) - 1) < 0)
        return target;
    snprintf(name.text, sizeof(name.text), "%s", basename(target.text));
    return name;
}

static bool is_uio(const char *driver)
{
    return strcmp(driver, "uio_pci_generic") == 0 || strcmp(driver, "igb_uio") == 0;
}

/* DPDK drives these NICs through their Linux driver's verbs device. */
static bool is_bifurcated(const char *driver)
{
    return strcmp(driver, "mlx5_core") == 0 || strcmp(driver, "mlx4_core") == 0 ||
           strcmp(driver, "mana") == 0;
}

static bool cannot_open(const char *path, struct error *error)
{
    if (errno == EBUSY)
        return error_set(error,
                         "the device is busy: another process has %s open; `fuser -v %s` "
                         "names it",
                         path, path);
    if (errno == EACCES || errno == EPERM)
        return error_set(error,
                         "permission denied on %s; run as root, or give this user the file "
                         "with a udev rule and `udevadm trigger -s vfio`",
                         path);
    return error_set(error, "cannot open %s: %m; a container must be given that file", path);
}

static unsigned group_of(const char *port)
{
    return strtoul(read_link(port, "iommu_group").text, NULL, 10);
}

/* It has another name if VFIO was told to work without an IOMMU. */
static struct pci_text group_file(const char *port)
{
    struct pci_text path;

    snprintf(path.text, sizeof(path.text), "/dev/vfio/noiommu-%u", group_of(port));
    if (access(path.text, F_OK) < 0)
        snprintf(path.text, sizeof(path.text), "/dev/vfio/%u", group_of(port));
    return path;
}

/* Linux lets one process at a time open a group. */
static bool check_vfio(const char *port, struct error *error)
{
    struct pci_text path = group_file(port);
    struct vfio_group_status status = {.argsz = sizeof(status)};
    unsigned number = group_of(port);

    if (access(VFIO_CONTAINER, R_OK | W_OK) < 0)
        return cannot_open(VFIO_CONTAINER, error);

    int fd = open(path.text, O_RDWR | O_CLOEXEC);

    if (fd < 0)
        return cannot_open(path.text, error);

    bool viable =
        ioctl(fd, VFIO_GROUP_GET_STATUS, &status) < 0 || status.flags & VFIO_GROUP_FLAGS_VIABLE;

    close(fd);
    return viable ||
           error_set(error,
                     "it shares IOMMU group %u with a device that Linux uses; bind all of "
                     "/sys/kernel/iommu_groups/%u/devices to vfio-pci",
                     number, number);
}

static bool check_verbs(const char *port, const char *driver, struct error *error)
{
    if (access(path_of(port, "infiniband_verbs").text, F_OK) == 0)
        return true;
    return error_set(error,
                     "DPDK uses this NIC through %s's verbs device, and it has none; "
                     "load ib_uverbs and the NIC's _ib module",
                     driver);
}

/* Whether another port has the device's IOMMU group open already, or the EAL has. */
static bool we_hold_group(const char *port)
{
    struct pci_text group = group_file(port);
    DIR *fds = opendir("/proc/self/fd");
    bool held = false;

    for (const struct dirent *fd; fds && !held && (fd = readdir(fds));) {
        struct pci_text target = {""};

        held = readlinkat(dirfd(fds), fd->d_name, target.text, sizeof(target.text) - 1) > 0 &&
               strcmp(target.text, group.text) == 0;
    }
    if (fds)
        closedir(fds);
    return held;
}

bool pci_check(const char *port, struct error *error)
{
    struct pci_text address = address_of(port), driver = read_link(port, "driver");

    if (access(path_of(port, "").text, F_OK) < 0)
        return error_set(error,
                         "there is no PCI device %s; `dpdk-devbind.py --status-dev net` "
                         "lists the NICs",
                         address.text);
    if (read_number(port, "class") >> CLASS_SHIFT != CLASS_NETWORK)
        return error_set(error,
                         "PCI device %s is not a NIC; `dpdk-devbind.py --status-dev net` "
                         "lists those",
                         address.text);
    if (strcmp(driver.text, "vfio-pci") == 0)
        return we_hold_group(port) || check_vfio(port, error);
    if (is_uio(driver.text))
        return access(path_of(port, "config").text, W_OK) == 0 ||
               error_set(error,
                         "permission denied: only root can use a NIC that is bound to %s; "
                         "run as root, or bind it to vfio-pci",
                         driver.text);
    if (is_bifurcated(driver.text))
        return check_verbs(port, driver.text, error);
    return error_set(error, "it is bound to %s%s; %srun `dpdk-devbind.py --bind vfio-pci %s`",
                     driver.text[0] ? "Linux's driver " : "no driver", driver.text,
                     read_link(port, "iommu_group").text[0] ? "" : "switch the IOMMU on, and ",
                     address.text);
}

bool pci_lacks_driver(const char *port, struct error *error)
{
    return error_set(error,
                     "no installed driver of %s knows the device %04x:%04x; install its "
                     "librte-net package, which `apt-cache search librte-net` lists",
                     rte_version(), read_number(port, "vendor"), read_number(port, "device"));
}

bool pci_needs_huge_pages(const char *port)
{
    return is_uio(read_link(port, "driver").text) || strstr(group_file(port).text, "noiommu");
}
